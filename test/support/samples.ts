import { mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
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
  await typeCheck(folder, options);
  return blocks;
}

/** The built type declarations, whose doc comments are what users see in their editor. */
function declarations() {
  return readdirSync('dist', { recursive: true, encoding: 'utf8' })
    .filter((path) => path.endsWith('.d.ts'))
    .map((path) => readFileSync(`dist/${path}`, 'utf8'));
}

export function publicFunctionsWithoutExample() {
  const declaration = /(\/\*\*(?:(?!\*\/).)*\*\/\n)?export declare (?:abstract )?(?:function|class) (\w+)/gs;
  return declarations()
    .flatMap((text) => [...text.matchAll(declaration)])
    .flatMap(([, comment, name]) => (comment?.includes('@example') ? [] : [name]));
}

/** Type-checks each `@example` of a doc comment as a module of its own, and returns how many there are. */
export async function checkDocExamples(folder: string) {
  rmSync(folder, { recursive: true, force: true });
  mkdirSync(folder, { recursive: true });
  const examples = declarations().flatMap((text) =>
    [...text.matchAll(/@example\s+\* ```ts\n(.*?)\* ```/gs)].map(([, code]) => code.replace(/^ *\* ?/gm, '')),
  );
  examples.forEach((code, index) => writeFileSync(`${folder}/example${index}.ts`, code));
  await typeCheck(folder, {});
  return examples.length;
}

async function typeCheck(folder: string, options: object) {
  const compilerOptions = { noEmit: true, types: ['node'], ...options };
  const include = ['*.ts', '*.mts', resolve('test/support/placeholders.d.ts')];
  writeFileSync(
    `${folder}/tsconfig.json`,
    JSON.stringify({ extends: resolve('tsconfig.base.json'), compilerOptions, include }),
  );
  await sh(`npx tsc -p ${folder}`);
}
