// Builds the workspace it is run from into the root's dist/<name>: ESM, CJS, types and source maps.
import { Extractor, ExtractorConfig, ExtractorLogLevel } from '@microsoft/api-extractor';
import { buildSync } from 'esbuild';
import { spawnSync } from 'node:child_process';
import { cpSync, existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { basename, resolve } from 'node:path';

const name = basename(process.cwd());
const out = resolve('../../dist', name);
const entries = ['index', 'testing'].filter((entry) => existsSync(`src/${entry}.ts`));

/** One module a file, so that a bundler keeps only what is imported. */
function emitEsm(): void {
  const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');
  if (spawnSync(process.execPath, [tsc], { stdio: 'inherit' }).status !== 0) process.exit(1);
}

/** `@tsdotnet/disposable` is inlined, because its own `require` entry does not load in plain Node. */
function emitCjs(entry: string): void {
  buildSync({
    entryPoints: [`src/${entry}.ts`],
    outfile: `${out}/${entry}.cjs`,
    bundle: true,
    format: 'cjs',
    platform: 'node',
    target: 'es2022',
    sourcemap: true,
    external: ['rx-socket-connector', 'rxjs', 'ws', '@angular/core'],
  });
}

/** As an installed package, what this one stands on is imported by its types. Copied in, a class would be two classes. */
function installDependencyTypes(): void {
  const { dependencies = {} } = JSON.parse(readFileSync('package.json', 'utf8'));
  const installed = 'build/node_modules/rx-socket-connector';
  const exports: Record<string, string> = {};
  for (const dependency of Object.keys(dependencies).filter((other) => other.startsWith('@rx-socket-connector/'))) {
    const other = basename(dependency);
    cpSync(`${out}/../${other}/index.d.ts`, `${installed}/${other}.d.ts`);
    exports[other === 'core' ? '.' : `./${other}`] = `./${other}.js`;
    writeFileSync(
      `${installed}/package.json`,
      JSON.stringify({ name: 'rx-socket-connector', type: 'module', exports }),
    );
  }
}

/** Rolls the declarations into one file that both module systems can read, and reports the public surface. */
function emitTypes(entry: string): void {
  const silent = { logLevel: ExtractorLogLevel.None, addToApiReportFile: false };
  const config = ExtractorConfig.prepare({
    configObjectFullPath: undefined,
    packageJsonFullPath: resolve('package.json'),
    configObject: {
      projectFolder: process.cwd(),
      mainEntryPointFilePath: `build/${entry}.d.ts`,
      newlineKind: 'lf',
      bundledPackages: ['@tsdotnet/disposable'],
      compiler: {
        overrideTsconfig: {
          extends: resolve('tsconfig.json'),
          compilerOptions: { paths: {} },
          include: [],
          files: [`build/${entry}.d.ts`],
        },
      },
      dtsRollup: { enabled: true, untrimmedFilePath: 'build/rollup.d.ts' },
      apiReport: {
        enabled: true,
        reportFileName: entry === 'index' ? name : `${name}-${entry}`,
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
  writeFileSync(`${out}/${entry}.d.ts`, types);
  writeFileSync(`${out}/${entry}.d.cts`, types);
}

for (const folder of [out, 'build']) rmSync(folder, { recursive: true, force: true });
emitEsm();
installDependencyTypes();
for (const entry of entries) {
  emitCjs(entry);
  emitTypes(entry);
}
