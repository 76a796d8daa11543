// `npm run bench -- [workload…] [--rounds 9] [--against commit] [--chart file]`. The method is in docs/performance.md.
import { writeFileSync } from 'node:fs';
import { parseArgs } from 'node:util';
import { type Comparison, drawChart } from './chart.js';
import { median, printHeader, printRow, rounded } from './figures.js';
import { compile, compileCommit } from './processes.js';
import { race } from './race.js';
import { workloads } from './workloads/index.js';

const SLICES = 12;

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { rounds: { type: 'string', default: '9' }, against: { type: 'string' }, chart: { type: 'string' } },
});
const { against } = values;

compile();
const earlier = against && { label: against, name: 'ours', folder: compileCommit(against) };
const comparisons: Comparison[] = [];
printHeader('workload', 'unit', 'peer', 'ours', "the peer's", 'ratio', 'spread');
for (const key of positionals.length ? positionals : Object.keys(workloads)) {
  const workload = await workloads[key]?.();
  if (!workload) throw new Error(`There is no workload "${key}". Choose from ${Object.keys(workloads).join(', ')}`);
  const { title, cost, count, contenders } = workload;
  const others = Object.keys(contenders).filter((name) => name !== 'ours');
  const peers = earlier ? [earlier] : others.map((name) => ({ label: name, name }));
  const [ours = [], ...rest] = await race(key, [{ name: 'ours' }, ...peers], Number(values.rounds), count ? 1 : SLICES);
  for (const [index, { label }] of peers.entries()) {
    const theirs = rest[index] ?? [];
    const ratios = theirs.map((figure, round) => (ours[round] ?? NaN) / figure);
    const figures = [rounded(median(ours)), rounded(median(theirs)), `${rounded(median(ratios))}×`];
    const spread = `${rounded(Math.min(...ratios))} to ${rounded(Math.max(...ratios))}`;
    printRow(title, cost ?? 'a second', label, ...figures, spread);
    if (!cost) comparisons.push({ title, peer: label, ratios });
  }
}
if (values.chart) writeFileSync(values.chart, drawChart(comparisons));
