// `npm run size`: browser bundles of the built package, minified and gzipped, without rxjs.
import { buildSync } from 'esbuild';
import { gzipSync } from 'node:zlib';

const connector = `export { BrowserWebSocketConnector } from 'rx-socket-connector/browser';`;
const common = `${connector} export { backoff, multiplex, stagedLogin } from 'rx-socket-connector';`;
const client = `${common} export { createRpcClient } from 'rx-socket-connector';`;
const peer = `${common} export { createPeer } from 'rx-socket-connector';`;
const tabs = `export { shareAcrossTabs } from 'rx-socket-connector/browser';`;
const outbox = `export { createOutbox } from 'rx-socket-connector'; export { indexedDbStore } from 'rx-socket-connector/browser';`;

/** The script fails if a bundle is larger than its ceiling. */
const bundles = [
  { name: 'the connector alone', contents: connector, ceiling: 16_000 },
  { name: 'with backoff, multiplex, createRpcClient and stagedLogin', contents: client, ceiling: 30_000 },
  { name: 'the same with createPeer instead of createRpcClient', contents: peer, ceiling: 34_000 },
  { name: 'the client bundle with shared tabs', contents: client + tabs },
  { name: 'the client bundle with an outbox', contents: client + outbox },
];

for (const { name, contents, ceiling = Infinity } of bundles) {
  const { outputFiles } = buildSync({
    stdin: { contents, resolveDir: process.cwd() },
    bundle: true,
    minify: true,
    format: 'esm',
    target: 'es2022',
    external: ['rxjs'],
    write: false,
  });
  const bytes = gzipSync(outputFiles[0]?.contents ?? '', { level: 9 }).length;
  const verdict = ceiling === Infinity ? '' : `, ${bytes <= ceiling ? 'within' : 'OVER'} its ceiling of ${ceiling}`;
  console.log(`${name}: ${bytes} bytes${verdict}`);
  if (bytes > ceiling) process.exitCode = 1;
}
