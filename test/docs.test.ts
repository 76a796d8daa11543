import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { checkSamples, checkDocExamples, publicFunctionsWithoutExample } from './support/samples.js';

const pages = [
  'README.md',
  ...readdirSync('docs')
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`),
];

test("the docs' code samples type-check against the built package", async () => {
  // The Angular page is checked where Angular is installed, in angular.test.ts.
  const checked = pages.filter((page) => page !== 'docs/angular.md');
  const fences = checked.flatMap((page) => readFileSync(page, 'utf8').match(/```(ts|typescript|js)\b/g) ?? []);
  expect(await checkSamples(checked, 'build/samples')).toBe(fences.length);
}, 120_000);

test('every public function and class has an example, and each example type-checks', async () => {
  expect(publicFunctionsWithoutExample()).toEqual([]);
  expect(await checkDocExamples('build/doc-examples')).toBeGreaterThan(30);
}, 120_000);

test('every link leads to a file, and the README lists every page', () => {
  const linksOf = (page: string) =>
    [...readFileSync(page, 'utf8').matchAll(/\]\((?!http|#)([^)#]+)/g)].map(([, link]) => join(dirname(page), link));
  expect(pages.flatMap(linksOf).filter((path) => !existsSync(path))).toEqual([]);
  expect(linksOf('README.md')).toEqual(expect.arrayContaining(pages.slice(1)));
});
