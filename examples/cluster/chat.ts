// `npm run cluster:chat -- name [url]`: type to post. With the log in Redis, kill servers as you do, and nothing is
// lost or doubled.
import { createInterface } from 'node:readline';
import { backoff, createRpcClient, RpcError } from 'rx-socket-connector';
import { NodeWebSocketConnector } from 'rx-socket-connector/node';
import { type Observable, of, retry, throwError } from 'rxjs';
import { type ChatApi, HISTORY_GONE } from './api.js';

const [from = 'guest', url = 'ws://127.0.0.1:8080'] = process.argv.slice(2);
const connector = new NodeWebSocketConnector(url, { reconnectAfterMs: backoff(), heartbeatIntervalMs: 15_000 });
const rpc = createRpcClient<ChatApi>(connector);

function complain(error: Error): void {
  console.error(error.message);
  process.exitCode = 1;
}

/** Other people's text must not steer this terminal. */
function printable(text: string): string {
  return text.replace(/\p{Cc}/gu, '\uFFFD');
}

/** A log in memory ends with its server, and any log is trimmed. Then follow what there is, from its start. */
function carryOn(error: unknown): Observable<unknown> {
  if (!(error instanceof RpcError && error.code === HISTORY_GONE)) return throwError(() => error);
  console.error('[history was lost, so some messages may be missing]');
  return of('again');
}

const lines = createInterface({ input: process.stdin });
const feed = rpc
  .stream('follow', [], { resume: true })
  .pipe(retry({ delay: carryOn }))
  .subscribe({
    next: (message) => console.log(printable(`${message.from}: ${message.text}`)),
    error: (error: Error) => {
      complain(error);
      lines.close();
    },
  });
const notices = connector.status$.subscribe(({ state, error, retryAt }) => {
  if (state !== 'reconnecting') console.error(`[${state}]`);
  else if (retryAt)
    console.error(printable(`[reconnecting to ${url}: ${error?.message ?? 'The server closed the socket'}]`));
});

let lastPost: Promise<unknown> = Promise.resolve();
lines.on('line', (text) => (lastPost = rpc.enqueue('post', { from, text }).catch(complain)));
lines.on('close', () => {
  void lastPost.then(() => {
    feed.unsubscribe();
    notices.unsubscribe();
    return connector.disposeAsync();
  });
});
