export { shareAcrossTabs } from './shareAcrossTabs.js';
export type * from './types.js';
