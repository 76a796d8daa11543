import { fork } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { createPeer, stagedLogin } from 'rx-socket-connector';
import { NodeWebSocketConnector } from 'rx-socket-connector/node';
import WebSocket from 'ws';
import { stopProcess } from './support/servers.js';
import { range } from './support/waiting.js';

const call = (id: unknown, method: string, params?: unknown) => ({ jsonrpc: '2.0', id, method, params });
const stream = (method: string, credit: number, pack?: number) => (id: number) =>
  call(id, 'rpc.stream', { method, credit, pack });
/** One character beyond Latin-1 doubles what a string takes of the heap. */
const text = 'x'.repeat(60_000) + '€';
const objects = range(20_000).map(() => ({}));
const nested = (levels: number, value: unknown) => range(levels).reduce((inner) => [inner], value);

interface Misdeed {
  /** Makes each frame, or a ping if it gives nothing. */
  frame: (n: number) => unknown;
  count: number;
  reads?: boolean;
  logsIn?: boolean;
  /** How long the server's own feeds then have to fill its heap. */
  lingerMs?: number;
}

const misdeeds: Record<string, Misdeed> = {
  'never logs in and never reads': { frame: (n) => call(n, 'echo'), count: 1_500_000, logsIn: false },
  'never reads its large answers': { frame: (n) => call(n, 'big'), count: 100_000 },
  'pings and never reads': { frame: () => undefined, count: 5_000_000 },
  'piles up logins': {
    frame: (n) => call(n, 'rpc.auth', { stage: 'slow', payload: text }),
    count: 4000,
    reads: true,
    logsIn: false,
  },
  'leaves calls running with large params': { frame: (n) => call(n, 'hang', [text]), count: 4000, reads: true },
  'leaves calls running with many small objects': { frame: (n) => call(n, 'hang', objects), count: 500, reads: true },
  'leaves calls running with data at the deepest level allowed': {
    frame: (n) => call(n, 'hang', nested(128, text)),
    count: 4000,
    reads: true,
  },
  'leaves calls running with data nested deeply beside the params': {
    frame: (n) => ({ ...call(n, 'hang'), extra: nested(200, text) }),
    count: 4000,
    reads: true,
  },
  'leaves tiny notifications waiting': { frame: () => call(undefined, 'hang'), count: 500_000, reads: true },
  'leaves tiny enqueued calls waiting': {
    frame: (n) => call(`rpc.enqueue:1:${n}`, 'hang'),
    count: 500_000,
    reads: true,
  },
  'leaves calls running with huge ids': { frame: (n) => call(n + text, 'hang'), count: 4000, reads: true },
  'has huge message ids remembered': {
    frame: (n) => call(`rpc.enqueue:1:${n}${text}`, 'echoOnce'),
    count: 4000,
    reads: true,
  },
  'has large answers remembered': {
    frame: (n) => call(`rpc.enqueue:1:${n}`, 'echoOnce', [text]),
    count: 4000,
    reads: true,
  },
  'leaves deduplicated calls running': {
    frame: (n) => call(`rpc.enqueue:1:${n}`, 'hangOnce', objects),
    count: 500,
    reads: true,
  },
  'sends huge batches that each wait for one call': {
    frame: (n) => [call(n, 'hang'), ...range(9999).map(() => 1)],
    count: 400,
    reads: true,
  },
  'sends batches with large answers, and never reads': {
    frame: () => range(1400).map((n) => call(n, 'big')),
    count: 50,
  },
  'sends batches with huge answers': {
    frame: () => range(1400).map((n) => call(n, 'huge')),
    count: 5,
    reads: true,
    lingerMs: 2000,
  },
  'leaves calls running with many new keys': {
    frame: (n) => call(n, 'hang', Object.fromEntries(range(4000).map((key) => [`${n}.${key}`, 0.5]))),
    count: 800,
    reads: true,
  },
  'never grants credit': { frame: stream('ticks', 0), count: 2000, reads: true, lingerMs: 5000 },
  'never grants credit for large items': { frame: stream('pages', 0), count: 10, reads: true, lingerMs: 3000 },
  'grants boundless credit and never reads': { frame: stream('ticks', 2 ** 50), count: 2000, lingerMs: 5000 },
  'opens endless streams and never reads': { frame: stream('endless', 2 ** 50), count: 10_000, lingerMs: 2000 },
  'asks for huge packs and never reads': { frame: stream('counting', 2 ** 50, 2 ** 50), count: 10_000, lingerMs: 2000 },
  'joins a broadcast and never reads': { frame: (n) => call(n, 'listen'), count: 1, lingerMs: 8000 },
};

/** Goes on until it has sent everything, or the server has closed the socket or stopped reading it. */
async function commit({ frame, count, reads, logsIn = true, lingerMs = 500 }: Misdeed, ws: WebSocket) {
  if (logsIn) {
    ws.send(JSON.stringify(call(0, 'rpc.auth', { stage: 'in', payload: 'careless' })));
    await once(ws, 'message');
  }
  if (!reads) ws.pause();
  for (let n = 0; n < count && ws.readyState === ws.OPEN; n++) {
    const data = JSON.stringify(frame(n));
    const awaited = n % 2000 === 0 || data?.length > 1000;
    const sending = new Promise((done) =>
      data ? ws.send(data, () => done('sent')) : ws.ping('', true, () => done('sent')),
    );
    if (awaited && (await Promise.race([sending, sleep(2000, 'stalled', { ref: false })])) === 'stalled') break;
    // The good client shares this process.
    if (awaited) await new Promise(setImmediate);
  }
  await sleep(lingerMs);
}

test.each(Object.entries(misdeeds))(
  'a server with a 256 MB heap goes on serving a good client, beside one that %s',
  async (name, misdeed) => {
    const server = fork(`${__dirname}/exhaustion/server.ts`, {
      execArgv: ['--import', 'tsx', '--max-old-space-size=256'],
    });
    const url = `ws://127.0.0.1:${(await once(server, 'message'))[0]}`;
    await using good = new NodeWebSocketConnector(url, { handshake: stagedLogin((auth) => auth('in', 'good')) });
    const bad = new WebSocket(url).on('error', () => undefined);
    try {
      const peer = createPeer<any>(good, { timeoutMs: 20_000 });
      await Promise.all([once(bad, 'open'), good.connect()]);
      let going = true;
      const committed = commit(misdeed, bad).finally(() => (going = false));
      do expect(await peer.call('echo', [name])).toEqual([name]);
      while (await sleep(50, going));
      await committed;
      expect(await peer.enqueue('echoOnce', [1])).toEqual([1]);
    } finally {
      bad.terminate();
      await stopProcess(server);
    }
  },
  120_000,
);
