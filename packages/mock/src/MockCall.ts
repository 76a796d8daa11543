import { type Cursored, type RpcError, type RpcMessage, withCursor } from 'rx-socket-connector';

const HANDLER_FAILED = -32000;
const NOT_LOGGED_IN = -32001;
const TOO_BUSY = -32002;

/** A call or stream that the test answers in the server's place. */
export interface ExpectedCall {
  /** What the caller gave. */
  readonly params: unknown;
  /** Answers a call. */
  respond(result?: unknown): void;
  /** Ends a call or stream with an error, which arrives as if a handler, or `authenticate`, had thrown it. */
  fail(error: RpcError | Error): void;
  /** Gives a stream an item, which may be a `withCursor()`. It waits while the reader has granted no credit. */
  next(item: unknown): void;
  /** Ends a stream, after its items. */
  complete(): void;
}

export interface MockRequest {
  readonly id: RpcMessage['id'];
  readonly method: string;
  readonly params: unknown;
  /** Only a stream has it. */
  readonly credit?: number;
}

/** The serving end of one request. */
export class MockCall implements ExpectedCall {
  readonly method: string;
  readonly params: unknown;
  readonly #id: RpcMessage['id'];
  readonly #isStream: boolean;
  readonly #deliver: (frame: string) => void;
  readonly #items: string[] = [];
  #credit: number;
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
    const loginCode = retryAfterMs === undefined ? NOT_LOGGED_IN : TOO_BUSY;
    const sentCode = this.method === 'rpc.auth' ? loginCode : code;
    this.#end({ error: { code: sentCode, message: error.message, data, retryAfterMs } });
  }

  next(item: unknown): void {
    this.#checkStream();
    this.#checkUnanswered();
    const { cursor, value }: Partial<Cursored<unknown>> = isCursored(item) ? item : { value: item };
    const marksOnly = isCursored(item) && !('value' in item);
    const params = { id: this.#id, cursor, value: marksOnly ? undefined : (value ?? null) };
    this.#items.push(JSON.stringify({ jsonrpc: '2.0', method: 'rpc.next', params }));
    this.#flush();
  }

  complete(): void {
    this.#checkStream();
    this.#end({ result: null });
  }

  grant(credit: number): void {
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
    for (let item; this.#credit > 0 && (item = this.#items.shift());) {
      this.#credit--;
      this.#deliver(item);
    }
    const response = this.#response;
    if (!response || this.#items.length) return;
    this.#response = undefined;
    this.#deliver(response);
  }

  #checkStream(): void {
    if (!this.#isStream) throw new TypeError(`"${this.method}" is a call, and no stream: answer it with respond()`);
  }

  #checkUnanswered(): void {
    if (this.#ended) throw new Error(`"${this.method}" has already been answered`);
  }
}

function isRpcError(error: Error): error is RpcError {
  return error.name === 'RpcError';
}

function isCursored(item: unknown): item is Cursored<unknown> {
  return typeof item === 'object' && item !== null && 'brand' in item && item.brand === withCursor(0).brand;
}
