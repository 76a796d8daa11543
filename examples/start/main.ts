import { parseArgs } from 'node:util';
import { runConsole } from './console.js';
import { runTour } from './tour.js';

const USAGE = `Usage: npm start -s -- [--wait MS] [URL]

With a URL, sends each line of standard input to that WebSocket server, and prints each frame that it sends.
With none, shows one socket being shared, lost, resumed and idled out.

  --wait MS    Once the input has ended, exit after this long a silence. Default 500; Infinity waits for the server.
  -h, --help   Show this.

Exits with 0 after a normal close, 1 after a failure or a close with an error code, 2 for wrong arguments,
and 130 after Ctrl-C.`;

function chooseJob(): () => Promise<void> | void {
  const { values, positionals } = parseArgs({
    allowPositionals: true,
    options: { wait: { type: 'string', default: '500' }, help: { type: 'boolean', short: 'h' } },
  });
  const [url, extra] = positionals;
  if (values.help) return () => console.log(USAGE);
  if (extra !== undefined) throw new Error(`Give one URL, not ${positionals.length}`);
  if (!/^(\d{1,9}|Infinity)$/.test(values.wait)) throw new Error('--wait must be a number of milliseconds');
  return url === undefined ? runTour : () => runConsole(url, Number(values.wait));
}

let job;
try {
  job = chooseJob();
  await job();
} catch (error) {
  console.error(`${error instanceof Error ? error.message : String(error)}${job ? '' : '\nSee --help.'}`);
  process.exitCode = job ? 1 : 2;
}
