import { mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { basename, resolve } from 'node:path';
import { sh } from './shell.js';

export function samplesIn(page: string) {
  return [...readFileSync(page, 'utf8').matchAll(/^```ts\n(.*?)^```/gms)].map(([, block]) => block);
}

/** Writes the blocks that begin with a file's name, and gives the rest. */
export function writeNamedSamples(blocks: string[], folder: string) {
  return blocks.filter((block) => {
    const name = /^\/\/ (\w+\.mts)\n/.exec(block)?.[1];
    if (name) writeFileSync(`${folder}/${name}`, block);
    return !name;
  });
}

/**
 * Type-checks the `ts` blocks of each page as one module, so a later block may use what an earlier one made. One
 * that begins with a file's name is that file. The package name resolves as it does in `folder`, and what the reader is to supply is declared in placeholders.d.ts.
 */
export async function checkSamples(pages: string[], folder: string, options = {}) {
  rmSync(folder, { recursive: true, force: true });
  mkdirSync(folder, { recursive: true });
  let blocks = 0;
  for (const page of pages) {
    const code = samplesIn(page);
    blocks += code.length;
    const unnamed = writeNamedSamples(code, folder);
    writeFileSync(`${folder}/${basename(page, '.md')}.ts`, `${unnamed.join('\n')}\nexport {};\n`);
  }
  const compilerOptions = { noEmit: true, types: ['node'], ...options };
  const include = ['*.ts', '*.mts', resolve('test/support/placeholders.d.ts')];
  writeFileSync(
    `${folder}/tsconfig.json`,
    JSON.stringify({ extends: resolve('tsconfig.base.json'), compilerOptions, include }),
  );
  await sh(`npx tsc -p ${folder}`);
  return blocks;
}
