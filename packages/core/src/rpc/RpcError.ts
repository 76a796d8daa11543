import { retryAfterOf } from '../connector/index.js';
import { check } from '../support/checks.js';

/** An error that the far end answered with, or that a handler throws to answer with. */
export class RpcError extends Error {
  /** Tells the class apart even where ESM and CJS have each loaded a copy of it. */
  override readonly name = 'RpcError';
  /** The JSON-RPC error code. Those from -32768 to -32000 are reserved. */
  declare readonly code: number;
  /** Anything else that the far end should know. */
  declare readonly data: unknown;
  /** If present, the work had no effect, and may be asked for again after this many milliseconds. */
  declare readonly retryAfterMs?: number;

  /** All four arguments travel to the caller. */
  constructor(code: number, message: string, data?: unknown, options?: { readonly retryAfterMs?: number }) {
    super(message);
    this.code = code;
    this.data = data;
    if (options?.retryAfterMs === undefined) return;
    check(retryAfterOf(options) !== undefined, 'retryAfterMs', 'a finite number, at least 0');
    this.retryAfterMs = options.retryAfterMs;
  }
}
