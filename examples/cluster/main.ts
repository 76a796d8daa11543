// `npm run cluster`: one chat server. With REDIS_URL set, any number of them share one log.
// SIGTERM drains it, as for a deploy.
import { MemoryLog } from './MemoryLog.js';
import { RedisLog } from './RedisLog.js';
import { startServer } from './startServer.js';

const { PORT = '8080', REDIS_URL, HISTORY = '100000' } = process.env;

try {
  if (!/^[1-9]\d*$/.test(HISTORY)) throw new Error('HISTORY must be a number of messages');
  const server = await startServer(
    REDIS_URL ? new RedisLog(REDIS_URL, Number(HISTORY)) : new MemoryLog(Number(HISTORY)),
    Number(PORT),
  );
  process.once('SIGTERM', () => void server.close().then(() => process.exit()));
} catch (error) {
  console.error(`Could not start: ${error instanceof Error ? error.message : String(error)}`);
  process.exit(1);
}
console.log(`Listening, with the log in ${REDIS_URL ? 'Redis' : 'memory'}. Join from another terminal:`);
console.log(`  npm run cluster:chat -- ann ws://127.0.0.1:${PORT}`);
