import { type Cursored, RpcError, type RpcMessage, withCursor } from 'rx-socket-connector';

const HANDLER_FAILED = -32000;
const NOT_LOGGED_IN = -32001;
const TOO_BUSY = -32002;

/** A call or stream request, returned by `expectCall`, that the test answers on behalf of the server. */
export interface ExpectedCall {
  /** The params that the caller sent. */
  readonly params: unknown;
  /** Answers a call with a result, which defaults to `null`. Throws if the request is a stream. */
  respond(result?: unknown): void;
  /** Fails a call or stream. The caller sees the error as if the server's handler or `authenticate` had thrown it. */
  fail(error: RpcError | Error): void;
  /** Sends a stream item, which may be wrapped in `withCursor()`. Items are queued until the reader grants credit. */
  next(item: unknown): void;
  /** Completes a stream, once all of its queued items have been delivered. */
  complete(): void;
}

export interface MockRequest {
  readonly id: RpcMessage['id'];
  readonly method: string;
  readonly params: unknown;
  /** How many items the reader will accept at first. Present only in a stream request. */
  readonly credit?: number;
}

/** Plays the server's part in one call or stream. */
export class MockCall implements ExpectedCall {
  readonly method: string;
  readonly params: unknown;
  readonly #id: RpcMessage['id'];
  readonly #isStream: boolean;
  readonly #deliver: (frame: string) => void;
  readonly #queuedItems: string[] = [];
  #credit: number;
  /** The final response, which is held back until every queued item has been delivered. */
  #response: string | undefined;
  #ended = false;

  constructor({ id, method, params, credit }: MockRequest, deliver: (frame: string) => void) {
    this.method = method;
    this.params = params;
    this.#id = id;
    this.#isStream = credit !== undefined;
    this.#credit = credit ?? 0;
    this.#deliver = deliver;
  }

  respond(result: unknown = null): void {
    if (this.#isStream) throw new TypeError(`"${this.method}" is a stream: answer it with next() and complete()`);
    this.#end({ result });
  }

  fail(error: RpcError | Error): void {
    if (typeof error?.message !== 'string') throw new TypeError("fail() takes an error, such as new RpcError(1, 'no')");
    const { code, data, retryAfterMs }: Partial<RpcError> = isRpcError(error) ? error : { code: HANDLER_FAILED };
    // A real server ignores the error's own code in a failed login step.
    const loginCode = retryAfterMs === undefined ? NOT_LOGGED_IN : TOO_BUSY;
    const sentCode = this.method === 'rpc.auth' ? loginCode : code;
    this.#end({ error: { code: sentCode, message: error.message, data, retryAfterMs } });
  }

  next(item: unknown): void {
    this.#checkStream();
    this.#checkUnanswered();
    const { cursor, value }: Partial<Cursored<unknown>> = isCursored(item) ? item : { value: item };
    const isCursorOnly = isCursored(item) && !('value' in item);
    const params = { id: this.#id, cursor, value: isCursorOnly ? undefined : (value ?? null) };
    this.#queuedItems.push(JSON.stringify({ jsonrpc: '2.0', method: 'rpc.next', params }));
    this.#flush();
  }

  complete(): void {
    this.#checkStream();
    this.#end({ result: null });
  }

  addCredit(credit: number): void {
    this.#credit += credit;
    this.#flush();
  }

  #end(outcome: object): void {
    this.#checkUnanswered();
    this.#response = JSON.stringify({ jsonrpc: '2.0', id: this.#id, ...outcome });
    this.#ended = true;
    this.#flush();
  }

  #flush(): void {
    while (this.#credit > 0) {
      const item = this.#queuedItems.shift();
      if (item === undefined) break;
      this.#credit--;
      this.#deliver(item);
    }
    const response = this.#response;
    if (!response || this.#queuedItems.length) return;
    this.#response = undefined;
    this.#deliver(response);
  }

  #checkStream(): void {
    if (!this.#isStream) throw new TypeError(`"${this.method}" is a call, not a stream: answer it with respond()`);
  }

  #checkUnanswered(): void {
    if (this.#ended) throw new Error(`"${this.method}" has already been answered`);
  }
}

function isRpcError(error: Error): error is RpcError {
  return error instanceof RpcError || error.name === 'RpcError';
}

function isCursored(item: unknown): item is Cursored<unknown> {
  return typeof item === 'object' && item !== null && 'brand' in item && item.brand === withCursor(0).brand;
}
