import { mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { basename, resolve } from 'node:path';
import { sh } from './shell.js';

export function samplesIn(page: string) {
  return [...readFileSync(page, 'utf8').matchAll(/^```ts\n(.*?)^```/gms)].map(([, block]) => block);
}

/**
 * Type-checks the `ts` blocks of each page as one module, so a later block may use what an earlier one made. The
 * package name resolves as it does in `folder`, and what the reader is to supply is declared in placeholders.d.ts.
 */
export async function checkSamples(pages: string[], folder: string, options = {}) {
  rmSync(folder, { recursive: true, force: true });
  mkdirSync(folder, { recursive: true });
  let blocks = 0;
  for (const page of pages) {
    const code = samplesIn(page);
    blocks += code.length;
    writeFileSync(`${folder}/${basename(page, '.md')}.ts`, `${code.join('\n')}\nexport {};\n`);
  }
  const compilerOptions = { noEmit: true, types: ['node'], ...options };
  const include = ['*.ts', resolve('test/support/placeholders.d.ts')];
  writeFileSync(
    `${folder}/tsconfig.json`,
    JSON.stringify({ extends: resolve('tsconfig.base.json'), compilerOptions, include }),
  );
  await sh(`npx tsc -p ${folder}`);
  return blocks;
}
