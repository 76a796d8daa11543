import { buildSync } from 'esbuild';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join, resolve } from 'node:path';
import { stripVTControlCharacters } from 'node:util';
import { apiReports } from '../../scripts/apiReports.js';
import { describeWith, findAll } from '../support/programs.js';
import { samplesIn, writeNamedSamples } from '../support/samples.js';
import { freePort, stopProcess } from '../support/servers.js';
import { sh } from '../support/shell.js';
import { range, until } from '../support/waiting.js';

jest.setTimeout(600_000);
const scratch = mkdtempSync(join(tmpdir(), 'rx-socket-consumer-'));
afterAll(() => rmSync(scratch, { recursive: true }));

/** A user's project, outside the checkout. */
async function project(name: string, packages: string) {
  const folder = join(scratch, name);
  cpSync(`${__dirname}/consumer`, folder, { recursive: true });
  writeFileSync(`${folder}/package.json`, '{}');
  await sh(`npm install --prefer-offline ${packages}`, folder);
  return folder;
}

/** `require(esm)` would hide a broken CJS build from those on an older Node. */
const node = process.features.require_module ? 'node --no-experimental-require-module' : 'node';

async function runsMainJob(folder: string) {
  for (const main of ['main.mjs', 'main.cjs']) expect(await sh(`${node} ${main}`, folder)).toBe('1 3 7\n');
}

test('installed from a git URL, it builds itself and runs in ESM and CJS', async () => {
  await runsMainJob(await project('git', `git+file://${resolve('.')}`));
});

test('npm pack works as the first command in a fresh clone', async () => {
  await sh(`git clone --quiet ${resolve('.')} clone`, scratch);
  expect(await sh('npm pack --dry-run', join(scratch, 'clone'))).toContain('dist/core/index.cjs');
});

describe('installed from the tarball', () => {
  let tarball: string;
  let folder: string;

  beforeAll(async () => {
    tarball = join(scratch, (await sh(`npm pack --silent --ignore-scripts --pack-destination ${scratch}`)).trim());
    folder = await project('tarball', `${tarball} @types/node@20 jest@30 jest-environment-jsdom@30 vitest@4`);
  });

  test('it runs in ESM and CJS, and Node exits by itself', () => runsMainJob(folder));

  async function runsAtBothEnds(command: string, home: string) {
    const quietly = 'DO_NOT_TRACK=1 DENO_NO_UPDATE_CHECK=1 DENO_DIR=.deno';
    expect(await sh(`${quietly} ${command} main.mjs`, home)).toBe('1 3 7\n');
    expect(await sh(`${quietly} ${command} bothEnds.mjs`, home)).toBe('ok\n');
  }

  describeWith(findAll('micromamba')[0], 'micromamba', "conda-forge's builds of Node", () => {
    test.each([22, 24])('it runs at both ends on Node %i, which exits by itself', async (version) => {
      const home = join(scratch, `node${version}`);
      await sh(`micromamba create --quiet --yes --prefix ${home} --override-channels -c conda-forge nodejs=${version}`);
      await runsAtBothEnds(`${home}/bin/node`, folder);
      rmSync(home, { recursive: true });
    });
  });

  test.each([
    ['Bun', 'bun@1', 'node_modules/.bin/bun --no-install'],
    ['Deno', 'deno@2', 'node_modules/.bin/deno run --allow-net=127.0.0.1 --allow-read --allow-env --allow-sys'],
  ])('it runs at both ends on %s, which exits by itself', async (name, runtime, command) => {
    const home = await project(name, `${tarball} ${runtime}`);
    await runsAtBothEnds(command, home);
    rmSync(home, { recursive: true });
  });

  test.each(['5.2', 'latest'])("a consumer's types check under TypeScript %s", async (version) => {
    const home = await project(`typescript-${version}`, `${tarball} typescript@${version} @types/node@20.11`);
    const tsc =
      'npx tsc --noEmit --strict --target es2022 --lib es2022,dom --types node --skipLibCheck --module node16';
    cpSync(`${home}/types.mts`, `${home}/types.cts`);
    expect(await sh(`${tsc} types.mts types.cts wrappers.mts`, home)).toBe('');
  });

  test('the Angular entry points work on the oldest Angular that is supported', async () => {
    const oldest = '@angular/core@17.0.0 zone.js@0.14.0 typescript@5.2';
    const home = await project('angular', `${tarball} ${oldest} @types/node@20.11 @types/ws@8.5`);
    await sh('npx tsc --strict --target es2022 --lib es2022,dom --skipLibCheck --module node16 angular.mts', home);
    expect(await sh('node angular.mjs', home)).toBe('3 1000 true\n');
  });

  test('Getting started installs with no warning about our scripts, and runs as pasted, through a restart', async () => {
    const [page, home, port] = ['docs/getting-started.md', join(scratch, 'start'), await freePort()];
    mkdirSync(home);
    cpSync(tarball, join(home, basename(tarball)));
    writeFileSync(`${home}/package.json`, '{}');
    expect(await sh(/^npm install .*/m.exec(readFileSync(page, 'utf8'))![0], home)).not.toContain(
      'rx-socket-connector',
    );
    writeNamedSamples(
      samplesIn(page).map((block) => block.replace('8080', `${port}`)),
      home,
    );
    const run = (file: string) => spawn(process.execPath, ['--import', 'tsx', file], { cwd: home });
    const children = [run('server.mts'), run('client.mts')];
    try {
      let output = '';
      children[1].stdout.on('data', (chunk) => (output += chunk));
      await until(() => stripVTControlCharacters(output).includes('\n3\n'), 60_000);
      await stopProcess(children[0]);
      children.push(run('server.mts'));
      expect(await once(children[1], 'close')).toEqual([0, null]);
      expect(stripVTControlCharacters(output)).toBe(
        `1 + 2 = 3\n${range(20)
          .map((n) => `${n + 1}\n`)
          .join('')}`,
      );
    } finally {
      await Promise.all(children.map(stopProcess));
    }
  });

  test('it brings no Angular with it', () => {
    expect(existsSync(`${folder}/node_modules/@angular`)).toBe(false);
  });

  test('the ESM and CJS copies work together', async () => {
    expect(await sh(`${node} mixed.mjs`, folder)).toBe('7 item true\n');
  });

  test('publint and attw are clean', async () => {
    expect(await sh(`npx publint --strict ${tarball}`)).toContain('All good');
    expect(await sh(`npx attw ${tarball}`)).toContain('No problems found');
  });

  test.each([
    ['node', '--lib es2022 --types node', 'NodeWebSocketConnector'],
    ['browser', '--lib es2022,dom --typeRoots none', 'BrowserWebSocketConnector'],
  ])("/%s's types resolve under node16 and bundler with %s", async (entry, environment, name) => {
    const source = `
      import { createPeer, type WebSocketConnector } from 'rx-socket-connector';
      import { MockWebSocketConnector } from 'rx-socket-connector/mock';
      import { ${name} } from 'rx-socket-connector/${entry}';
      const links: WebSocketConnector[] = [new ${name}('ws://host'), new MockWebSocketConnector()];
      // @ts-expect-error
      export const wrong: Promise<string> = createPeer<{ n: { request: []; response: number } }>(links[0]).call('n');`;
    for (const extension of ['mts', 'cts']) writeFileSync(`${folder}/${entry}.${extension}`, source);
    const tsc = `${resolve('node_modules/.bin/tsc')} --noEmit --strict --target es2022 ${environment}`;
    expect(await sh(`${tsc} --module node16 ${entry}.mts ${entry}.cts`, folder)).toBe('');
    expect(await sh(`${tsc} --module esnext --moduleResolution bundler ${entry}.mts`, folder)).toBe('');
  });

  test.each([
    'jest jest.spec --env node',
    'jest jest.spec --env jsdom',
    'vitest run vitest.spec',
    'vitest run vitest.spec --environment jsdom',
  ])("the mock works under fake timers in a consumer's %s", async (command) => {
    expect(await sh(`npx ${command}`, folder)).toMatch(/Tests:? +1 passed/);
  });

  test('importing /browser where there is no window or WebSocket throws nothing, and no import has a side effect', async () => {
    const script = `
      delete globalThis.WebSocket;
      const before = Reflect.ownKeys(globalThis).length;
      const [{ BrowserWebSocketConnector }] = await Promise.all(['/browser', '', '/node', '/mock'].map((entry) => import('rx-socket-connector' + entry)));
      console.log(Reflect.ownKeys(globalThis).length - before);
      await new BrowserWebSocketConnector('/feed').connect().catch(({ message }) => console.log(message));`;
    writeFileSync(`${folder}/ssr.mjs`, script);
    expect(await sh('node ssr.mjs', folder)).toMatch(/^0\n.*pass WebSocketCtor, or use rx-socket-connector\/node\n$/);
  });

  describe('a bundle for the web', () => {
    function modulesIn(contents: string) {
      const { metafile } = buildSync({
        stdin: { contents, resolveDir: folder },
        bundle: true,
        format: 'esm',
        write: false,
        metafile: true,
      });
      return Object.entries(Object.values(metafile.outputs)[0].inputs).flatMap(([path, { bytesInOutput }]) =>
        bytesInOutput ? [path] : [],
      );
    }

    test('holds no ws, no Node built-in and no polyfill', () => {
      const modules = modulesIn(`export * from 'rx-socket-connector'; export * from 'rx-socket-connector/browser';`);
      const packages = new Set(
        modules.map((path) => /.*node_modules\/((@[^/]+\/)?[^/]+)/.exec(path)?.[1]).filter(Boolean),
      );
      expect(packages).toEqual(new Set(['rx-socket-connector', 'rxjs', 'tslib', '@tsdotnet/disposable']));
    });

    test('holds nothing of the requester, tabs, the outbox or Angular unless it imports them', () => {
      const extras = (contents: string) =>
        modulesIn(contents).filter((path) =>
          /createRequester|\/Requests|ReplyOrder|angular|\/(tabs|election|outbox)\//.test(path),
        );
      expect(
        extras(`export { multiplex, createPeer, stagedLogin } from 'rx-socket-connector';
          export { BrowserWebSocketConnector } from 'rx-socket-connector/browser';`),
      ).toEqual([]);
      expect(extras(`export { createRequester } from 'rx-socket-connector'`)).toHaveLength(3);
    });

    test("holds none of RPC's serving half if it only calls", () => {
      const serving = (name: string) =>
        modulesIn(`export { ${name}, stagedLogin } from 'rx-socket-connector'`).filter((path) =>
          /rpc\/server\//.test(path),
        );
      expect(serving('createRpcClient')).toEqual([]);
      expect(serving('createPeer')).not.toEqual([]);
    });

    test('holds only the layers that it imports', () => {
      const layersIn = (contents: string) =>
        new Set(
          modulesIn(contents)
            .map((path) => /dist\/core\/(\w+)\//.exec(path)?.[1])
            .filter(Boolean),
        );
      expect(layersIn(`export { BrowserWebSocketConnector } from 'rx-socket-connector/browser'`)).toEqual(
        new Set(['support', 'connector']),
      );
      expect(layersIn(`export { createOperation } from 'rx-socket-connector'`)).toEqual(
        new Set(['support', 'operation']),
      );
    });
  });
});

describe.each(apiReports())('the public surface in $committed', ({ built, committed }) => {
  const report = () => readFileSync(built, 'utf8');

  test('is the committed one; `npm run api` accepts a change', () => {
    expect(report()).toBe(readFileSync(committed, 'utf8'));
  });

  test('has TSDoc on every name', () => {
    const ownDeclarations = report()
      .split('\n\n')
      .filter((declaration) => /^export /m.test(declaration));
    expect(ownDeclarations.length).toBeGreaterThan(0);
    expect(ownDeclarations.filter((declaration) => declaration.includes('(undocumented)'))).toEqual([]);
  });
});
