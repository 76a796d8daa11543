export { createOperation } from './createOperation.js';
export { type PlainError, type ReduxAction, type ReduxBinding, toRedux } from './toRedux.js';
export type * from './types.js';
