// Builds released versions of the library from the git history, for tests that run them against today's source.
import { buildSync } from 'esbuild';
import { execSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { join, resolve } from 'node:path';

export const RELEASES = ['683bd4c', 'a247e76'] as const;
export type Release = (typeof RELEASES)[number];

const root = resolve(__dirname, '../..');

/** Extracts a release's sources into a temporary folder, calls `use` with that folder, and then removes it. */
export function withReleaseSources<T>(release: Release, use: (folder: string) => T): T {
  // The folder is inside the repository so that the release's imports resolve to our node_modules.
  mkdirSync(join(root, 'build'), { recursive: true });
  const folder = mkdtempSync(join(root, 'build', `${release}-`));
  try {
    execSync(`git archive ${release} "packages/*/src/*" | tar -x -C "${folder}"`, { cwd: root });
    return use(folder);
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}

/** Returns the exports of a release's packages. */
export function loadRelease<Exports>(release: Release, packages = ['core', 'browser', 'node']): Exports {
  return withReleaseSources(release, (folder) => {
    const contents = packages.map((name) => `export * from './packages/${name}/src/index.ts';`).join('');
    buildSync({
      stdin: { contents, resolveDir: folder },
      outfile: `${folder}/index.cjs`,
      bundle: true,
      platform: 'node',
      target: 'es2022',
      tsconfigRaw: {},
      alias: { 'rx-socket-connector': `${folder}/packages/core/src/index.ts` },
      external: ['rxjs', 'ws'],
    });
    return jest.requireActual(`${folder}/index.cjs`);
  });
}
