import { buildSync } from 'esbuild';
import { resolve } from 'node:path';
import { chromium as playwright } from 'playwright-core';
import { chromium } from './programs.js';

export const root = resolve(__dirname, '../..');

export function launchChromium(ignoreDefaultArgs: string[] = []) {
  return playwright.launch({ executablePath: chromium, args: ['--disable-gpu', '--disable-quic'], ignoreDefaultArgs });
}

/**
 * Bundles a module, with the library's sources, into a script that leaves its exports in the global `bundle`.
 * `sources` is the folder that contains `packages/`. Pass a release's folder to bundle that release.
 */
export function bundleScript(entry: string, platform: 'browser' | 'node' = 'browser', sources = root) {
  const source = (name: string) => resolve(sources, `packages/${name}/src/index.ts`);
  const alias = {
    'rx-socket-connector': source('core'),
    'rx-socket-connector/browser': source('browser'),
    'rx-socket-connector/mock': source('mock'),
  };
  const options = { bundle: true, write: false, globalName: 'bundle', tsconfigRaw: {}, target: 'es2022' } as const;
  return buildSync({ ...options, entryPoints: [entry], alias, platform }).outputFiles[0].text;
}
