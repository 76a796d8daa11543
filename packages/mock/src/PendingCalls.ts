import type { RpcMessage, WebSocketMessage } from 'rx-socket-connector';
import { MockCall, type MockRequest } from './MockCall.js';
import { inMicrotask } from './MockSocket.js';

/** The JSON-RPC requests on one socket that have been neither answered nor cancelled. */
export class PendingCalls {
  readonly #byId = new Map<unknown, MockCall>();
  readonly #taken = new WeakSet<MockCall>();
  readonly #deliver: (frame: string) => void;

  constructor(deliver: (frame: string) => void) {
    this.#deliver = deliver;
  }

  /** Returns the oldest pending call of `method` that has not been returned before. */
  take(method: string): MockCall | undefined {
    for (const call of this.#byId.values()) {
      if (call.method !== method || this.#taken.has(call)) continue;
      this.#taken.add(call);
      return call;
    }
    return undefined;
  }

  /** Records the requests, cancellations and credit in a frame that the client sent. */
  onSent(frame: WebSocketMessage): void {
    for (const { id, method, params } of parseMessages(frame)) {
      // The params of `rpc.cancel`, `rpc.credit` and `rpc.stream` describe a request. They may be missing.
      const target = Object(params) as MockRequest;
      if (method === 'rpc.cancel') this.#byId.delete(target.id);
      else if (method === 'rpc.credit') inMicrotask(() => this.#byId.get(target.id)?.addCredit(target.credit ?? 0));
      else if (id !== undefined && method !== undefined) {
        const request = method === 'rpc.stream' ? { ...target, id } : { id, method, params };
        this.#byId.set(id, new MockCall(request, this.#deliver));
      }
    }
  }

  /** Removes the requests that a frame from the server answers. */
  onReceived(frame: WebSocketMessage): void {
    if (!this.#byId.size) return;
    for (const { id, method } of parseMessages(frame)) if (method === undefined) this.#byId.delete(id);
  }
}

/** Returns the JSON-RPC messages in a frame, which may be a batch. Any other frame gives an empty list. */
function parseMessages(frame: WebSocketMessage): RpcMessage[] {
  if (typeof frame !== 'string' || !frame.includes('"jsonrpc"')) return [];
  try {
    return [JSON.parse(frame) as RpcMessage | null]
      .flat()
      .filter((message): message is RpcMessage => message?.jsonrpc === '2.0');
  } catch {
    return [];
  }
}
