import { once } from 'node:events';
import { type AcceptOptions, acceptWebSocket } from 'rx-socket-connector/node';
import WebSocket, { type ServerOptions } from 'ws';
import { startWsServer } from '../../../test/support/servers.js';
import { record } from '../../../test/support/waiting.js';

/** Fixtures that start loopback servers, and stop them and their sockets after each test. */
export function withServers() {
  const cleanUps: (() => unknown)[] = [];
  const afterTest = (cleanUp: () => unknown) => void cleanUps.push(cleanUp);
  afterEach(async () => {
    for (const cleanUp of cleanUps.splice(0).reverse()) await cleanUp();
  });

  async function serve(options?: ServerOptions) {
    const host = await startWsServer(options);
    afterTest(host.stop);
    return host;
  }

  /** Connects a bare `ws` client, and accepts it. Nothing listens to the accepted end's messages yet. */
  async function accept(options?: AcceptOptions, serverOptions?: ServerOptions) {
    const host = await serve(serverOptions);
    const client = new WebSocket(host.url).on('error', () => undefined);
    afterTest(() => client.terminate());
    const [[socket, request]] = await Promise.all([once(host.server, 'connection'), once(client, 'open')]);
    const end = acceptWebSocket(socket, request, options);
    return { client, socket, end, errors: record(end.error$) };
  }

  return { afterTest, serve, accept };
}
