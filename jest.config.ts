/** @jest-config-loader esbuild-register */
import type { Config } from 'jest';

/** What installs from the registry, or starts a browser or a heavy server. `npm run test:all` runs these. */
const SLOW = [
  'angular',
  'chaos',
  'cluster',
  'exhaustion',
  'interop/*',
  'package/*',
  'protocols/*',
  'soak',
  '*/chromium',
  '*/otherBrowsers',
];
const slow = SLOW.map((name) => `<rootDir>/test/${name}.test.ts`);

function project(displayName: string, folder: string, testMatch: string[]): Config {
  return {
    displayName,
    roots: [`<rootDir>/${folder}`],
    testMatch,
    // Types are checked by `npm run typecheck`; here they are only stripped.
    transform: {
      '\\.ts$': [
        'ts-jest',
        { tsconfig: { module: 'commonjs', target: 'es2022', isolatedModules: true, esModuleInterop: true } },
      ],
      // Angular is published only as ES modules.
      '\\.mjs$': '<rootDir>/test/support/toCommonJs.js',
    },
    transformIgnorePatterns: ['/node_modules/(?!@angular/)'],
    moduleNameMapper: {
      '^rx-socket-connector$': '<rootDir>/packages/core/src/index.ts',
      '^rx-socket-connector/(browser|node|mock|angular)$': '<rootDir>/packages/$1/src/index.ts',
      '^rx-socket-connector/angular/testing$': '<rootDir>/packages/angular/src/testing.ts',
      '^(\\.{1,2}/.*)\\.js$': ['$1.js', '$1'],
    },
  };
}

const config: Config = {
  projects: [
    ...['core', 'browser', 'node', 'mock', 'angular'].map((name) =>
      project(name, `packages/${name}`, ['**/*.test.ts']),
    ),
    project('root', 'test', ['**/*.test.ts', ...slow.map((path) => path.replace('<rootDir>', '!**'))]),
    project('slow', 'test', slow),
  ],
  testTimeout: 30_000,
  maxWorkers: 2,
  reporters: ['default', '<rootDir>/test/support/countReporter.js'],
};

export default config;
