import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';

export interface Ports {
  readonly nginx: number;
  readonly redis: number;
  readonly servers: readonly [number, number];
}

/** Those in nginx.conf. */
export const DEFAULT_PORTS: Ports = { nginx: 8080, redis: 6390, servers: [8081, 8082] };

const EXAMPLE = 'examples/cluster';
const START_LIMIT_MS = 30_000;

/** Redis, nginx and two servers on loopback, each a child process. Run it from the repository's root. */
export class Stack {
  readonly #ports: Ports;
  readonly #env: Record<string, string>;
  readonly #folder = mkdtempSync(join(tmpdir(), 'chat-stack-'));
  readonly #children = new Map<number, ChildProcess>();

  constructor(ports: Ports, env: Record<string, string> = {}) {
    this.#ports = ports;
    this.#env = { REDIS_URL: `redis://127.0.0.1:${ports.redis}`, ...env };
  }

  async start(): Promise<void> {
    const { nginx, redis, servers } = this.#ports;
    const ports: Record<string, number> = { 8080: nginx, 8081: servers[0], 8082: servers[1] };
    const config = readFileSync(join(EXAMPLE, 'nginx.conf'), 'utf8').replace(/808\d/g, (port) => String(ports[port]));
    writeFileSync(join(this.#folder, 'nginx.conf'), config);

    await this.#run(redis, 'redis-server', [
      '--bind',
      '127.0.0.1',
      '--port',
      `${redis}`,
      '--save',
      '',
      '--dir',
      this.#folder,
    ]);
    for (const port of servers) await this.startServer(port);
    await this.#run(nginx, 'nginx', [
      '-p',
      this.#folder,
      '-c',
      'nginx.conf',
      '-e',
      'stderr',
      '-g',
      'daemon off; master_process off;',
    ]);
  }

  startServer(port: number): Promise<void> {
    return this.#run(port, process.execPath, ['--import', 'tsx', join(EXAMPLE, 'main.ts')]);
  }

  pidOf(port: number): number | undefined {
    return this.#children.get(port)?.pid;
  }

  /** A server drains on `SIGTERM`. */
  async kill(port: number, signal: NodeJS.Signals = 'SIGKILL'): Promise<void> {
    const child = this.#children.get(port);
    if (child?.pid && child.kill(signal)) await once(child, 'exit');
  }

  async stop(): Promise<void> {
    for (const port of [...this.#children.keys()].reverse()) await this.kill(port);
    rmSync(this.#folder, { recursive: true, force: true });
  }

  async #run(port: number, program: string, args: string[]): Promise<void> {
    if (await isListening(port)) throw new Error(`Port ${port} is in use`);
    // Debian keeps nginx off an ordinary user's PATH.
    const env = { ...process.env, ...this.#env, PORT: `${port}`, PATH: `${process.env.PATH}${delimiter}/usr/sbin` };
    const child = spawn(program, args, { env, stdio: ['ignore', 'ignore', 'inherit'] });
    this.#children.set(port, child);
    await once(child, 'spawn').catch(() => Promise.reject(new Error(`${program} is not installed`)));
    for (const deadline = Date.now() + START_LIMIT_MS; !(await isListening(port)); await sleep(25)) {
      if (child.exitCode !== null || Date.now() > deadline) throw new Error(`${program} did not start`);
    }
  }
}

function isListening(port: number): Promise<boolean> {
  const socket = connect(port, '127.0.0.1');
  return once(socket, 'connect').then(
    () => !!socket.destroy(),
    () => false,
  );
}
