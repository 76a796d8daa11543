import { retryAfterOf } from '../connector/index.js';
import { check, isRecord } from '../support/checks.js';

/** Marks every instance, including those of a subclass that has a name of its own. */
const BRAND = /* @__PURE__ */ Symbol.for('rx-socket-connector.rpcError');

/**
 * A JSON-RPC error. A handler throws one to send an error response, and the call rejects with one at the other end.
 *
 * @example
 * ```ts
 * import { RpcError } from 'rx-socket-connector';
 *
 * function divide([a, b]: [number, number]): number {
 *   if (b === 0) throw new RpcError(1, 'Division by zero');
 *   return a / b;
 * }
 * ```
 */
export class RpcError extends Error {
  /** Identifies the class even when `instanceof` cannot, because both the ESM and the CJS build are loaded. */
  override readonly name = 'RpcError';
  /** The JSON-RPC error code. Codes from -32768 to -32000 are reserved. */
  readonly code: number;
  /** Any further details for the caller. */
  readonly data: unknown;
  // This field uses `declare` so that an error without a delay does not have the property.
  /** If present, the request had no effect, and may be sent again after this many milliseconds. */
  declare readonly retryAfterMs?: number;

  /** All four arguments are sent to the caller. */
  constructor(code: number, message: string, data?: unknown, options?: { readonly retryAfterMs?: number }) {
    super(message);
    Reflect.defineProperty(this, BRAND, {});
    this.code = code;
    this.data = data;
    if (options?.retryAfterMs === undefined) return;
    check(retryAfterOf(options) !== undefined, 'retryAfterMs', 'a finite number, at least 0');
    this.retryAfterMs = options.retryAfterMs;
  }
}

/** Unlike `instanceof`, this also accepts an error from another copy of the library. */
export function isRpcError(value: unknown): value is RpcError {
  return isRecord(value) && (BRAND in value || value.name === 'RpcError') && Number.isInteger(value.code);
}
