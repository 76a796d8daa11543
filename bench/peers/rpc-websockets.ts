import { Client, Server } from 'rpc-websockets';
import type { Echo, Library } from '../libraries.js';
import type { Tick } from '../Workload.js';

export const echo: Library<Echo> = {
  serve: (port) => {
    const server = new Server({ host: '127.0.0.1', port });
    server.register('echo', (params) => params);
    return new Promise((ready) => server.once('listening', ready));
  },
  connect: async (url) => {
    const client = new Client(url);
    await new Promise((ready) => client.once('open', ready));
    return (params) => client.call('echo', params) as Promise<Tick>;
  },
};
