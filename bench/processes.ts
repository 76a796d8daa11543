import { buildSync } from 'esbuild';
import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';
import { rmSync, symlinkSync } from 'node:fs';
import { type AddressInfo, createServer } from 'node:net';
import { resolve } from 'node:path';

/** A development dependency brings `ws`'s optional native add-ons. A user's install has none, so nobody gets them. */
const env = { ...process.env, WS_NO_BUFFER_UTIL: '1', WS_NO_UTF_8_VALIDATE: '1' };

/** Strips the types beforehand, so that no loader or source map sits in the heap of a measured process. */
export function compile(): void {
  const entryPoints = ['bench/*.ts', 'bench/workloads/*.ts', 'bench/peers/*.ts', 'examples/cluster/*.ts'];
  rmSync('build/bench', { recursive: true, force: true });
  buildSync({ entryPoints, outdir: 'build', format: 'esm', target: 'es2022' });
  symlinkSync(resolve('bench/peers/node_modules'), 'build/bench/peers/node_modules', 'junction');
}

export function start(script: string, ...args: (string | number)[]): ChildProcess {
  return fork(`build/bench/${script}.js`, args.map(String), { env, execArgv: ['--expose-gc'] });
}

export function nextMessage(child: ChildProcess): Promise<unknown> {
  return new Promise((resolve, reject) => {
    const exited = (code: number): void =>
      reject(new Error(`${child.spawnargs.slice(2).join(' ')} exited with ${code}`));
    child.once('exit', exited).once('message', (message) => (child.off('exit', exited), resolve(message)));
  });
}

/** Asks a child to exit by closing its channel, so that it can stop what it started. */
export async function finish(child: ChildProcess): Promise<void> {
  if (!child.connected) return;
  child.disconnect();
  await once(child, 'exit');
}

export async function freePort(): Promise<number> {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  await once(server.close(), 'close');
  return port;
}
