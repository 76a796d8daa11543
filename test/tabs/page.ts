// What each tab of the suite runs.
import { backoff, createPeer, multiplex, type Peer, stagedLogin } from 'rx-socket-connector';
import { BrowserWebSocketConnector, shareAcrossTabs, type SharedConnector } from 'rx-socket-connector/browser';
import { range, record, track } from '../support/waiting.js';

export const events: string[] = [];
export let connector: SharedConnector;
export let peer: Peer<any, any>;
export let topics: ReturnType<typeof multiplex<any, any, string>>;
export let role: string;
export { record, track };

document.addEventListener('freeze', () => events.push('freeze'));
addEventListener('pageshow', ({ persisted }) => persisted && events.push('restored'));

export async function start(
  url: string,
  user: string | (() => string) = 'ann',
  attempts = Infinity,
  { takeoverMs, retryMs }: { takeoverMs?: number; retryMs?: number } = {},
) {
  const currentUser = typeof user === 'function' ? user : () => user;
  const options = {
    handshake: stagedLogin((auth) => auth('user', currentUser())),
    reconnectAfterMs: retryMs ? () => retryMs : backoff({ initialMs: 50, attempts }),
  };
  connector = shareAcrossTabs(
    () => `app:${currentUser()}`,
    () => new BrowserWebSocketConnector(url, options),
    { takeoverMs },
  );
  connector.role$.subscribe((now) => (role = now));
  peer = createPeer(connector);
  topics = multiplex<any, any>(connector, {
    key: ({ topic }) => topic,
    subscribe: (sub) => ({ sub }),
    unsubscribe: (unsub) => ({ unsub }),
    replay: 3,
  });
  await connector.connect();
}

/** Says whether each of so many calls at once got its own answer. */
export async function callMany(tab: number, count: number) {
  const answers = await Promise.all(range(count).map((n) => peer.call('echo', [tab, n])));
  return answers.every(([from, n]: any, index) => from === tab && n === index);
}

/** Sends, enqueues and reads until the result is called, which gives what became of it all. */
export function keepBusy(tab: number) {
  const stream = record(peer.stream('log', [], { resume: true }));
  const work: ReturnType<typeof track>[][] = [];
  // A hidden tab's timers are slow, so the server's ticks set the pace.
  const ticks = topics('ticks').subscribe(() => {
    const id = [tab, work.length];
    work.push([track(connector.send(JSON.stringify({ sent: id }))), track(peer.enqueue('note', id))]);
  });
  return {
    count: () => work.length,
    stop: () => ticks.unsubscribe(),
    settled: () => work.flat().every(({ state }) => state !== 'pending'),
    report: () => ({
      read: stream.values,
      sends: work.map(([send]) => send.error?.code ?? send.state),
      notes: work.map(([, note]) => note.state),
    }),
  };
}
