// `npm run bench:tabs`: what sharing a socket and storing calls cost in Chromium. The method is in docs/performance.md.
import { buildSync } from 'esbuild';
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { createPeer } from 'rx-socket-connector';
import { acceptWebSocket } from 'rx-socket-connector/node';
import { WebSocketServer } from 'ws';
import { type RealTab, RealTabs } from '../test/support/RealTabs.js';
import { median, printHeader, printRow, rounded } from './figures.js';
import { tick } from './Workload.js';

const ROUNDS = 5;

const [script] = buildSync({
  entryPoints: ['bench/tabsPage.ts'],
  bundle: true,
  write: false,
  globalName: 'bundle',
  tsconfigRaw: {},
}).outputFiles;
const http = createServer((_request, response) =>
  response.setHeader('content-type', 'text/html').end(`<script>${script?.text}</script>`),
);
new WebSocketServer({ server: http }).on('connection', (socket, request) => {
  const link = acceptWebSocket(socket, request);
  const peer = createPeer<unknown, { echo: { request: object; response: object }; flood: { request: [number] } }>(link);
  peer.perform('echo', (params) => params);
  peer.perform('flood', ([count]) => {
    for (let n = 0; n < count; n++) void link.send(JSON.stringify(tick(n)));
  });
});
await once(http.listen(0, '127.0.0.1'), 'listening');
const url = `http://127.0.0.1:${(http.address() as AddressInfo).port}/`;
const browser = new RealTabs(['--js-flags=--expose-gc', '--enable-precise-memory-info']);

async function open(shared: boolean): Promise<RealTab> {
  const tab = await browser.open(url);
  await tab.run(`bundle.start(${shared})`);
  return tab;
}

/** The median of each of a round's figures. Each round has fresh tabs. */
async function measure(round: () => Promise<number[]>, rounds = ROUNDS): Promise<string[]> {
  const all: number[][] = [];
  while (all.length < rounds) all.push(await round().finally(() => browser.clear()));
  return (all[0] ?? []).map((_, column) => rounded(median(all.map((figures) => figures[column] ?? NaN))));
}

const troubles: Record<string, (leader: RealTab) => unknown> = {
  closes: (leader) => leader.close(),
  crashes: (leader) => leader.crash(),
  freezes: (leader) => leader.command('Page.setWebLifecycleState', { state: 'frozen' }),
  hangs: (leader) => leader.command('Debugger.enable').then(() => leader.command('Debugger.pause')),
};

async function handOver(trouble: (leader: RealTab) => unknown): Promise<number[]> {
  const [leader, , last] = [await open(true), await open(true), await open(true)] as const;
  const began = Date.now();
  await trouble(leader);
  await last.waitFor(`bundle.connectedAt > ${began}`);
  return [(await last.run('bundle.connectedAt')) - began];
}

async function cost(work: string): Promise<number[]> {
  const warmed = (tab: RealTab): Promise<number> => tab.run(`bundle.${work}.then(() => bundle.${work})`);
  const own = await warmed(await open(false));
  const leader = await warmed(await open(true));
  const follower = await warmed(await open(true));
  return [own, leader, follower, follower / own];
}

try {
  await browser.start();
  printHeader('the leader', 'ms until a follower is connected');
  for (const [name, trouble] of Object.entries(troubles)) printRow(name, ...(await measure(() => handOver(trouble))));
  printHeader('µs each', 'own socket', 'leader, alone', 'follower', 'follower over own');
  printRow('a message received', ...(await measure(() => cost('receive(10000)'))));
  printRow('a call, one at a time', ...(await measure(() => cost('call(500)'))));
  printHeader('entries', 'µs to store one', 'bytes of heap each', 'µs to send and delete one');
  for (const count of [1000, 10_000]) {
    const work = `bundle.fillAndSend(${count}, () => (gc(), performance.memory.usedJSHeapSize))`;
    printRow(rounded(count), ...(await measure(async () => (await open(false)).run(work), 3)));
  }
} finally {
  await browser.stop();
  http.closeAllConnections();
  http.close();
}
