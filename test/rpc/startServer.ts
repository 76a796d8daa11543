import { acceptWebSocket } from 'rx-socket-connector/node';
import { startWsServer } from '../support/servers.js';
import { serve } from './serve.js';

export async function startServer() {
  const host = await startWsServer();
  host.server.on('connection', (socket, request) => serve(acceptWebSocket(socket, request)));
  return host;
}
