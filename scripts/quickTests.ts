// Runs the quick suites through turbo, which skips a workspace that has not changed, and adds up their counts.
// Arguments go to Jest instead, so that `npm test -- rpc` picks suites by path.
import { spawn } from 'node:child_process';
import { once } from 'node:events';

const picks = process.argv.slice(2);
const command = picks.length
  ? ['jest', ...picks]
  : ['turbo', 'run', 'test', 'test:root', '--continue', '--log-prefix=none', '--log-order=grouped'];
const env = { ...process.env, TURBO_TELEMETRY_DISABLED: '1' };
const child = spawn('npx', ['--no', '--', ...command], { env, stdio: ['ignore', 'pipe', 'inherit'] });
let output = '';
child.stdout.on('data', (chunk) => (output += chunk)).pipe(process.stdout);
[process.exitCode] = await once(child, 'close');

const counts = [...output.matchAll(/(\d+) passed, (\d+) failed/g)];
const total = (column: number): number => counts.reduce((sum, count) => sum + Number(count[column]), 0);
if (!picks.length) console.log(`${total(1)} passed, ${total(2)} failed`);
