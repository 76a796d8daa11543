// The server that scaling.ts measures. It answers each message from its parent with a report.
import { once } from 'node:events';
import { WebSocketServer } from 'ws';
import { MemoryLog } from '../examples/cluster/MemoryLog.js';
import { startServer } from '../examples/cluster/startServer.js';
import { liveHeap } from './figures.js';

export interface ServerReport {
  readonly heap: number;
  readonly resident: number;
  /** Less what the reports themselves have cost. */
  readonly busyMicroseconds: number;
}

const [kind, port] = process.argv.slice(2);
if (kind === 'bare ws') await once(new WebSocketServer({ host: '127.0.0.1', port: Number(port) }), 'listening');
else await startServer(new MemoryLog(1000), Number(port));

const cpu = (): number => process.cpuUsage().user + process.cpuUsage().system;
let reporting = 0;
process.on('disconnect', () => process.exit());
process.on('message', () => {
  const start = cpu();
  process.send?.({
    busyMicroseconds: start - reporting,
    heap: liveHeap(),
    resident: process.memoryUsage.rss(),
  } satisfies ServerReport);
  reporting += cpu() - start;
});
process.send?.('ready');
