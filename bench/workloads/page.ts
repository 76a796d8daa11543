// The Chromium workload's page. It is told how many frames to receive over a second socket, and answers their length.
import { BrowserWebSocketConnector } from 'rx-socket-connector/browser';
import { Tally } from '../Workload.js';

interface Client {
  send(text: string): unknown;
}

const tally = new Tally();

async function ours(url: string): Promise<Client> {
  const connection = await new BrowserWebSocketConnector(url).connect();
  connection.subscribe((frame) => tally.add(frame.length));
  return connection;
}

async function bare(url: string): Promise<Client> {
  const socket = new WebSocket(url);
  socket.onmessage = ({ data }) => tally.add(data.length);
  await new Promise((open) => (socket.onopen = open));
  return socket;
}

const query = new URLSearchParams(location.search);
const client = await (query.get('client') === 'ours' ? ours : bare)(query.get('url') ?? '');
const control = new WebSocket(`ws://${location.host}`);
control.onmessage = async ({ data: count }) => {
  client.send(`ticks ${count}`);
  control.send(String(await tally.expect(Number(count))));
};
