// `npm run cluster:chat -- name [url]`: type to post. Kill servers as you do, and nothing is lost or doubled.
import { createInterface } from 'node:readline';
import { backoff, createPeer } from 'rx-socket-connector';
import { NodeWebSocketConnector } from 'rx-socket-connector/node';
import type { ChatApi } from './api.js';

const [from = 'guest', url = 'ws://127.0.0.1:8080'] = process.argv.slice(2);
const connector = new NodeWebSocketConnector(url, { reconnectAfterMs: backoff(), heartbeatIntervalMs: 15_000 });
const peer = createPeer<ChatApi>(connector);

function complain(error: Error): void {
  console.error(error.message);
  process.exitCode = 1;
}

/** Other people's text must not steer this terminal. */
function printable(text: string): string {
  return text.replace(/\p{Cc}/gu, '\uFFFD');
}

const lines = createInterface({ input: process.stdin });
const feed = peer.stream('follow', [], { resume: true }).subscribe({
  next: (message) => console.log(printable(`${message.from}: ${message.text}`)),
  error: (error: Error) => {
    complain(error);
    lines.close();
  },
});
const notices = connector.state$.subscribe((state) => console.error(`[${state}]`));

let lastPost: Promise<unknown> = Promise.resolve();
lines.on('line', (text) => (lastPost = peer.enqueue('post', { from, text }).catch(complain)));
lines.on('close', () => {
  void lastPost.then(() => {
    feed.unsubscribe();
    notices.unsubscribe();
    return connector.disposeAsync();
  });
});
