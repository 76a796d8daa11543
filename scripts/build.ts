// Builds the workspace it is run from into the root's dist/<name>: ESM, CJS, types and source maps.
import { Extractor, ExtractorConfig, ExtractorLogLevel } from '@microsoft/api-extractor';
import { buildSync } from 'esbuild';
import { spawnSync } from 'node:child_process';
import { cpSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { basename, resolve } from 'node:path';

const name = basename(process.cwd());
const out = resolve('../../dist', name);

/** One module a file, so that a bundler keeps only what is imported. */
function emitEsm(): void {
  const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');
  if (spawnSync(process.execPath, [tsc], { stdio: 'inherit' }).status !== 0) process.exit(1);
}

/** `@tsdotnet/disposable` is inlined, because its own `require` entry does not load in plain Node. */
function emitCjs(): void {
  buildSync({
    entryPoints: ['src/index.ts'],
    outfile: `${out}/index.cjs`,
    bundle: true,
    format: 'cjs',
    platform: 'node',
    target: 'es2022',
    sourcemap: true,
    external: ['rx-socket-connector', 'rxjs', 'ws'],
  });
}

/** Rolls the declarations into one file that both module systems can read, and reports the public surface. */
function emitTypes(): void {
  // As an installed package, core is imported by the others' types. Copied into them, its class would be four classes.
  if (name !== 'core') cpSync(`${out}/../core/index.d.ts`, 'build/node_modules/rx-socket-connector/index.d.ts');
  const silent = { logLevel: ExtractorLogLevel.None, addToApiReportFile: false };
  const config = ExtractorConfig.prepare({
    configObjectFullPath: undefined,
    packageJsonFullPath: resolve('package.json'),
    configObject: {
      projectFolder: process.cwd(),
      mainEntryPointFilePath: 'build/index.d.ts',
      newlineKind: 'lf',
      bundledPackages: ['@tsdotnet/disposable'],
      compiler: {
        overrideTsconfig: {
          extends: resolve('tsconfig.json'),
          compilerOptions: { paths: {} },
          include: [],
          files: ['build/index.d.ts'],
        },
      },
      dtsRollup: { enabled: true, untrimmedFilePath: 'build/rollup.d.ts' },
      apiReport: {
        enabled: true,
        reportFileName: name,
        reportFolder: 'build',
        reportTempFolder: 'build/report',
        includeForgottenExports: true,
      },
      messages: {
        compilerMessageReporting: { default: { logLevel: ExtractorLogLevel.Error } },
        extractorMessageReporting: {
          default: silent,
          'ae-missing-release-tag': silent,
          'ae-forgotten-export': silent,
          'ae-unresolved-link': silent,
        },
      },
    },
  });
  const { succeeded } = Extractor.invoke(config, { localBuild: true });
  if (!succeeded) process.exit(1);

  const types = `/// <reference lib="esnext.disposable" />\n${readFileSync('build/rollup.d.ts', 'utf8')}`;
  writeFileSync(`${out}/index.d.ts`, types);
  writeFileSync(`${out}/index.d.cts`, types);
}

for (const folder of [out, 'build']) rmSync(folder, { recursive: true, force: true });
emitEsm();
emitCjs();
emitTypes();
