/** An error that the far end answered with, or that a handler throws to answer with. */
export class RpcError extends Error {
  /** Tells the class apart even where ESM and CJS have each loaded a copy of it. */
  override readonly name = 'RpcError';
  /** The JSON-RPC error code. Those from -32768 to -32000 are reserved. */
  readonly code: number;
  /** Anything else that the far end should know. */
  readonly data: unknown;

  /** All three arguments travel to the caller. */
  constructor(code: number, message: string, data?: unknown) {
    super(message);
    this.code = code;
    this.data = data;
  }
}
