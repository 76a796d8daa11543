export { createOutbox } from './createOutbox.js';
export type * from './types.js';
