/// <reference types="jest" />
import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';

/** Every copy of a program on PATH, and in the places where Debian puts servers. */
export function findAll(...names: string[]): string[] {
  const folders = [...(process.env.PATH ?? '').split(delimiter), '/usr/bin', '/usr/sbin'];
  return names.flatMap((name) => folders.map((folder) => join(folder, name))).filter((path) => existsSync(path));
}

export const chromium = process.env.CHROMIUM ?? findAll('chromium', 'chromium-browser', 'google-chrome')[0];

export const firefox = findAll('firefox-esr', 'firefox')[0];

/** Debian keeps WebKit's browser in its architecture's folder. */
export const webkit = ['x86_64', 'aarch64']
  .flatMap((machine) => ['4.0', '4.1'].map((api) => `/usr/lib/${machine}-linux-gnu/webkit2gtk-${api}/MiniBrowser`))
  .find((path) => existsSync(path) && findAll('Xvfb').length);

export function pythonWithWebsockets() {
  return findAll('python3').find((path) => spawnSync(path, ['-c', 'import websockets']).status === 0);
}

/** A suite that needs a system program: skipped where that is missing, and a failure there when `CI` is true. */
export function describeWith(found: unknown, packages: string, title: string, suite: () => void) {
  if (found) return describe(title, suite);
  const advice = `"${title}" needs a system program. Install: ${packages}`;
  if (process.env.CI === 'true') {
    return test(title, () => {
      throw new Error(advice);
    });
  }
  process.stderr.write(`Skipped: ${advice}\n`);
  describe.skip(title, suite);
}
