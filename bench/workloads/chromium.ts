import { buildSync } from 'esbuild';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { WebSocketServer } from 'ws';
import { type Contender, verify, type Workload } from '../Workload.js';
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

function contender(client: 'ours' | 'bare'): () => Contender {
  return () => ({
    serve: serveFrames,
    connect: async (url) => {
      const { outputFiles } = buildSync({
        entryPoints: ['bench/workloads/page.ts'],
        bundle: true,
        write: false,
        format: 'esm',
      });
      const html = `<script type="module">${outputFiles[0]?.text}</script>`;
      const server = createServer((_request, response) => response.setHeader('content-type', 'text/html').end(html));
      await once(server.listen(0, '127.0.0.1'), 'listening');
      openPage(`http://127.0.0.1:${(server.address() as AddressInfo).port}/?${new URLSearchParams({ client, url })}`);
      const [control] = await once(new WebSocketServer({ server }), 'connection');
      return async (count) => {
        control.send(String(count));
        verify(Number((await once(control, 'message'))[0]), lengthOfTicks(count));
      };
    },
  });
}

export const receiveInChromium: Workload = {
  title: 'receive in Chromium',
  targets: { WebSocket: 0.9 },
  contenders: { ours: contender('ours'), WebSocket: contender('bare') },
};
