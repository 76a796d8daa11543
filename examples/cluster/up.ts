// `npm run cluster:up`: Redis, nginx and two servers on loopback, until Ctrl-C.
import { DEFAULT_PORTS, Stack } from './Stack.js';

const stack = new Stack(DEFAULT_PORTS);
const interrupted = new Promise((resolve) => process.on('SIGINT', resolve).on('SIGTERM', resolve));
try {
  await stack.start();
  const pids = DEFAULT_PORTS.servers.map((port) => stack.pidOf(port)).join(' and ');
  console.log(`nginx is on ws://127.0.0.1:${DEFAULT_PORTS.nginx}, before servers with process ids ${pids}.`);
  console.log('Join with `npm run cluster:chat -- ann`, and try killing one. Ctrl-C stops everything.');
  await interrupted;
} catch (error) {
  console.error(`Could not start: ${error instanceof Error ? error.message : String(error)}`);
  process.exitCode = 1;
} finally {
  await stack.stop();
}
