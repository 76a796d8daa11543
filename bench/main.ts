// `npm run bench -- [workload…] [--rounds 9] [--chart docs/performance.svg]`. The method is in docs/performance.md.
import type { ChildProcess } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { parseArgs } from 'node:util';
import { type Comparison, drawChart } from './chart.js';
import { median, printHeader, printRow, rounded } from './figures.js';
import { compile, finish, freePort, nextMessage, start } from './processes.js';
import type { Workload } from './Workload.js';
import { workloads } from './workloads/index.js';

const SLICES = 12;

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { rounds: { type: 'string', default: '9' }, chart: { type: 'string' } },
});

interface Entrant {
  readonly name: string;
  readonly port: number;
  readonly server: ChildProcess;
  /** One for each round. */
  readonly rates: number[];
}

/** A fresh client for each entrant. They take turns in short slices, so that a slow spell of the machine hits all. */
async function runRound(workload: string, entrants: Entrant[], slices: number): Promise<void> {
  const clients = [];
  try {
    for (const { name, port, rates } of entrants) {
      const child = start('child', 'measure', workload, name, port);
      clients.push({ child, rates, secondsEach: 0 });
      await nextMessage(child);
    }
    for (let slice = 0; slice < slices; slice++) {
      for (const client of clients) {
        client.child.send('slice');
        client.secondsEach += 1 / Number(await nextMessage(client.child)) / slices;
      }
    }
    for (const { rates, secondsEach } of clients) rates.push(1 / secondsEach);
  } finally {
    await Promise.all(clients.map(({ child }) => finish(child)));
  }
}

/** Gives each contender's rate in each round. Each round starts from a different one. */
async function race(key: string, workload: Workload): Promise<Map<string, number[]>> {
  const entrants: Entrant[] = [];
  try {
    for (const name of Object.keys(workload.contenders)) {
      const port = await freePort();
      const server = start('child', 'serve', key, name, port);
      entrants.push({ name, port, server, rates: [] });
      await nextMessage(server);
    }
    for (let round = 0; round < Number(values.rounds); round++) {
      const first = round % entrants.length;
      await runRound(key, [...entrants.slice(first), ...entrants.slice(0, first)], workload.count ? 1 : SLICES);
    }
    return new Map(entrants.map(({ name, rates }) => [name, rates]));
  } finally {
    await Promise.all(entrants.map(({ server }) => finish(server)));
  }
}

compile();
const comparisons: Comparison[] = [];
printHeader('workload', 'peer', 'ours a second', 'peer a second', 'ratio', 'spread', 'target');
for (const name of positionals.length ? positionals : Object.keys(workloads)) {
  const workload = await workloads[name]?.();
  if (!workload) throw new Error(`There is no workload "${name}". Choose from ${Object.keys(workloads).join(', ')}`);
  const rates = await race(name, workload);
  const ours = rates.get('ours') ?? [];
  for (const [peer, theirs] of rates) {
    if (peer === 'ours') continue;
    const ratios = theirs.map((rate, round) => (ours[round] ?? NaN) / rate);
    const target = workload.targets[peer];
    const verdict = target ? `${target}×, ${median(ratios) >= target ? 'met' : '**missed**'}` : '';
    const spread = `${rounded(Math.min(...ratios))} to ${rounded(Math.max(...ratios))}`;
    printRow(
      workload.title,
      peer,
      rounded(median(ours)),
      rounded(median(theirs)),
      `${rounded(median(ratios))}×`,
      spread,
      verdict,
    );
    comparisons.push({ title: workload.title, peer, ratios, target });
  }
}
if (values.chart) writeFileSync(values.chart, drawChart(comparisons));
