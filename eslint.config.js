import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import ts from 'typescript-eslint';

/** What each folder of core may import besides itself and `support`: the index of a layer below, and nothing inside it. */
const layers = {
  support: [],
  connector: [],
  channel: ['connector'],
  requests: ['connector', 'channel'],
  topics: ['connector', 'channel', 'requests'],
  rpc: ['connector', 'channel', 'requests'],
  election: [],
  tabs: ['connector', 'channel', 'requests', 'topics', 'rpc', 'election'],
  outbox: ['connector', 'channel', 'rpc', 'election'],
  operation: [],
};

const nodeOnly = { regex: '^(node:|ws$)', message: 'Only packages/node may use ws or a Node built-in.' };
const otherPackage = {
  regex: '^(\\.\\./|rx-socket-connector/)',
  message: "A transport may use only core's public API.",
};
const servingHalf = { regex: '(^|/)server/', message: "createRpcClient's bundle must not contain the serving half." };

function layerRule(layer) {
  const forbidden = Object.keys(layers)
    .filter((other) => other !== layer && other !== 'support')
    .map((other) => (layers[layer].includes(other) ? `${other}/(?!index\\.js)` : `${other}/`));
  return {
    regex: `^rx-socket-connector|^(\\.\\./)+(index\\.js|${forbidden.join('|')})`,
    message: 'Import only the index of a lower layer. See docs/architecture.md.',
  };
}

function restrictImports(folder, ...patterns) {
  return { files: [`packages/${folder}/**`], rules: { 'no-restricted-imports': ['error', { patterns }] } };
}

export default defineConfig(
  { ignores: ['**/dist', '**/build', '**/.angular'] },
  js.configs.recommended,
  ts.configs.recommended,
  { files: ['**/*.{js,cjs,mjs}'], languageOptions: { globals: { console: 'readonly', process: 'readonly' } } },
  {
    files: ['packages/*/src/**', 'scripts/**/*.ts', 'examples/**/*.ts', 'bench/**/*.ts'],
    rules: { '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }] },
  },
  {
    files: ['packages/*/src/**'],
    extends: [ts.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true, tsconfigRootDir: import.meta.dirname } },
    // An abort rejects with the signal's reason, whatever that is.
    rules: { '@typescript-eslint/prefer-promise-reject-errors': 'off' },
  },
  Object.keys(layers).map((layer) => restrictImports(`core/src/${layer}`, nodeOnly, layerRule(layer))),
  {
    ...restrictImports('core/src/rpc', nodeOnly, layerRule('rpc'), servingHalf),
    ignores: ['packages/core/src/rpc/server/**', 'packages/core/src/rpc/index.ts'],
  },
  restrictImports('{browser,mock}/src', nodeOnly, otherPackage),
  restrictImports('node/src', otherPackage),
  restrictImports('angular/src', nodeOnly, { ...otherPackage, regex: '^(\\.\\./|@angular/(?!core$))' }),
  {
    files: ['test/package/consumer/**'],
    languageOptions: {
      globals: Object.fromEntries(
        ['Buffer', 'expect', 'jest', 'module', 'require', 'test'].map((name) => [name, 'readonly']),
      ),
    },
    rules: { '@typescript-eslint/no-require-imports': 'off' },
  },
  // Tests pass wrong values on purpose.
  { files: ['**/test/**'], rules: { '@typescript-eslint/no-explicit-any': 'off' } },
);
