// One process of a measurement: `child.ts serve|measure <workload> <contender> <port>`.
// A client warms up, and then runs one slice for each message from its parent, and answers its rate or cost.
import type { Run } from './Workload.js';
import { workloads } from './workloads/index.js';

const WARM_UP_SECONDS = 1;
const SLICE_SECONDS = 0.1;

async function rateOf(run: Run, count: number): Promise<number> {
  const start = performance.now();
  await run(count);
  return count / ((performance.now() - start) / 1000);
}

const [role, workloadName = '', name = '', port] = process.argv.slice(2);
const workload = await workloads[workloadName]?.();
const contender = await workload?.contenders[name]?.();
if (!workload || !contender) throw new Error(`There is no ${name} in ${workloadName}`);
process.on('disconnect', () => process.exit());

if (role === 'serve') {
  await contender.serve(Number(port));
  process.send?.('ready');
} else if (workload.cost) {
  const run = await contender.connect(`ws://127.0.0.1:${port}`);
  process.on('message', async () => process.send?.(await run(workload.count ?? 1)));
  process.send?.('ready');
} else {
  const run = await contender.connect(`ws://127.0.0.1:${port}`);
  let rate = 0;
  for (let count = 16; !rate || count / rate < WARM_UP_SECONDS; count *= 2) rate = await rateOf(run, count);
  const count = workload.count ?? Math.ceil(rate * SLICE_SECONDS);
  process.on('message', async () => process.send?.(await rateOf(run, count)));
  process.send?.('ready');
}
