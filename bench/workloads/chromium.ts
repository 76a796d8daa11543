import { buildSync } from 'esbuild';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { WebSocketServer } from 'ws';
import { type Contender, type Run, verify, type Workload } from '../Workload.js';
import { lengthOfTicks } from './frames.js';
import { serveFrames } from './frameServer.js';

const FLAGS =
  '--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-component-update --disable-sync';

/** With no driver attached: DevTools reports every frame, which costs far more than receiving it. */
function openPage(url: string): void {
  const profile = mkdtempSync(join(tmpdir(), 'bench-chromium-'));
  const flags = [
    ...FLAGS.split(' '),
    `--user-data-dir=${profile}`,
    ...(process.getuid?.() === 0 ? ['--no-sandbox'] : []),
  ];
  const { pid } = spawn(process.env.CHROMIUM ?? 'chromium', [...flags, url], { stdio: 'ignore', detached: true });
  process.on('exit', () => {
    if (pid) process.kill(-pid, 'SIGKILL');
    rmSync(profile, { recursive: true, force: true, maxRetries: 5 });
  });
}

/** `client` is one of the page's, and `expected` is the sum that it must give for so many ticks. */
export async function runInChromium(client: string, url: string, expected: (count: number) => number): Promise<Run> {
  const entryPoints = [fileURLToPath(new URL('page.js', import.meta.url))];
  const { outputFiles } = buildSync({ entryPoints, bundle: true, write: false, format: 'esm', tsconfigRaw: {} });
  const html = `<script type="module">${outputFiles[0]?.text}</script>`;
  const server = createServer((_request, response) => response.setHeader('content-type', 'text/html').end(html));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  openPage(`http://127.0.0.1:${(server.address() as AddressInfo).port}/?${new URLSearchParams({ client, url })}`);
  const [control] = await once(new WebSocketServer({ server }), 'connection');
  return async (count) => {
    control.send(String(count));
    verify(Number((await once(control, 'message'))[0]), expected(count));
  };
}

function receiver(client: string): () => Contender {
  return () => ({ serve: serveFrames, connect: (url) => runInChromium(client, url, lengthOfTicks) });
}

export const receiveInChromium: Workload = {
  title: 'receive in Chromium',
  contenders: { ours: receiver('ours'), WebSocket: receiver('WebSocket') },
};
