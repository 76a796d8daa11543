// `npm run size`: browser bundles of the built package, minified and gzipped, without rxjs.
import { buildSync } from 'esbuild';
import { gzipSync } from 'node:zlib';

const connector = `export { BrowserWebSocketConnector } from 'rx-socket-connector/browser';`;
const upperLayers = `export { multiplex, createPeer, stagedLogin } from 'rx-socket-connector';`;
const tabs = `export { shareAcrossTabs } from 'rx-socket-connector/browser';`;
const outbox = `export { createOutbox } from 'rx-socket-connector'; export { indexedDbStore } from 'rx-socket-connector/browser';`;

/**
 * Both targets are missed, and every run says so. The ceiling is not a target: it is
 * just above the present size, and fails CI when the miss grows. Lower it whenever a bundle shrinks.
 */
const bundles = [
  { name: 'connector alone', contents: connector, target: 12_000, ceiling: 14_900 },
  { name: 'with topics, RPC and login', contents: connector + upperLayers, target: 24_000, ceiling: 32_000 },
  { name: 'that, with shared tabs', contents: connector + upperLayers + tabs },
  { name: 'that, with an outbox instead', contents: connector + upperLayers + outbox },
];

for (const { name, contents, target, ceiling } of bundles) {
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
  if (!target) {
    console.log(`${name}: ${bytes} bytes`);
    continue;
  }
  const verdict = bytes <= target ? 'met' : `MISSED by ${bytes - target}`;
  console.log(
    `${name}: ${bytes} bytes; target ${target} ${verdict}; ceiling ${ceiling} ${bytes <= ceiling ? 'kept' : 'BROKEN'}`,
  );
  if (bytes > ceiling) process.exitCode = 1;
}
