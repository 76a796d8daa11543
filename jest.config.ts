/** @jest-config-loader esbuild-register */
import type { Config } from 'jest';

const config: Config = {
  roots: ['<rootDir>/packages', '<rootDir>/test'],
  testMatch: ['**/*.test.ts'],
  testTimeout: 30_000,
  maxWorkers: 2,
  // Types are checked by `npm run typecheck`; here they are only stripped.
  transform: {
    '\\.ts$': [
      'ts-jest',
      { tsconfig: { module: 'commonjs', target: 'es2022', isolatedModules: true, esModuleInterop: true } },
    ],
  },
  moduleNameMapper: {
    '^rx-socket-connector$': '<rootDir>/packages/core/src/index.ts',
    '^rx-socket-connector/(browser|node|mock)$': '<rootDir>/packages/$1/src/index.ts',
    '^(\\.{1,2}/.*)\\.js$': ['$1.js', '$1'],
  },
  reporters: ['default', '<rootDir>/test/support/countReporter.js'],
};

export default config;
