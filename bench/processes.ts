import { buildSync } from 'esbuild';
import { type ChildProcess, execFileSync, fork } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, readdirSync, rmSync, symlinkSync } from 'node:fs';
import { type AddressInfo, createServer } from 'node:net';
import { resolve } from 'node:path';

/** A development dependency brings `ws`'s optional native add-ons. A user's install has none, so nobody gets them. */
const env = { ...process.env, WS_NO_BUFFER_UTIL: '1', WS_NO_UTF_8_VALIDATE: '1' };

/** Strips the types beforehand, so that no loader or source map sits in the heap of a measured process. */
export function compile(outdir = 'build'): void {
  const entryPoints = ['bench/*.ts', 'bench/workloads/*.ts', 'bench/peers/*.ts', 'examples/cluster/*.ts'];
  rmSync(`${outdir}/bench`, { recursive: true, force: true });
  buildSync({ entryPoints, outdir, format: 'esm', target: 'es2022' });
  symlinkSync(resolve('bench/peers/node_modules'), `${outdir}/bench/peers/node_modules`, 'junction');
}

/** Makes a second package, of another commit's source and today's benchmark, and gives its folder. */
export function compileCommit(commit: string): string {
  const folder = 'build/against';
  rmSync(folder, { recursive: true, force: true });
  mkdirSync(folder, { recursive: true });
  const input = execFileSync('git', ['archive', commit, 'package.json', 'packages/*/src/*'], { maxBuffer: Infinity });
  execFileSync('tar', ['-x', '-C', folder], { input });
  for (const name of readdirSync(`${folder}/packages`)) {
    const entryPoints = [`${folder}/packages/${name}/src/**/*.ts`];
    buildSync({ entryPoints, outdir: `${folder}/dist/${name}`, format: 'esm', target: 'es2022', tsconfigRaw: {} });
  }
  compile(folder);
  return folder;
}

export function start(script: string, args: (string | number)[], folder = 'build'): ChildProcess {
  return fork(`${folder}/bench/${script}.js`, args.map(String), { env, execArgv: ['--expose-gc'] });
}

export function nextMessage(child: ChildProcess): Promise<unknown> {
  return new Promise((resolve, reject) => {
    const exited = (code: number): void =>
      reject(new Error(`${child.spawnargs.slice(2).join(' ')} exited with ${code}`));
    child.once('exit', exited).once('message', (message) => {
      child.off('exit', exited);
      resolve(message);
    });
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
