import type { RpcMessage, WebSocketMessage } from 'rx-socket-connector';
import { MockCall, type MockRequest } from './MockCall.js';
import { later } from './MockSocket.js';

/** The JSON-RPC requests on one socket that have been neither answered nor cancelled. */
export class OpenCalls {
  readonly #byId = new Map<unknown, MockCall>();
  readonly #taken = new WeakSet<MockCall>();
  readonly #deliver: (frame: string) => void;

  constructor(deliver: (frame: string) => void) {
    this.#deliver = deliver;
  }

  /** The oldest of that method that nobody has taken yet. */
  take(method: string): MockCall | undefined {
    for (const call of this.#byId.values()) {
      if (call.method !== method || this.#taken.has(call)) continue;
      this.#taken.add(call);
      return call;
    }
    return undefined;
  }

  sent(frame: WebSocketMessage): void {
    for (const { id, method, params } of messagesIn(frame)) {
      const about = Object(params) as MockRequest;
      if (method === 'rpc.cancel') this.#byId.delete(about.id);
      else if (method === 'rpc.credit') later(() => this.#byId.get(about.id)?.grant(about.credit ?? 0));
      else if (id !== undefined && method !== undefined) {
        const request = method === 'rpc.stream' ? { ...about, id } : { id, method, params };
        this.#byId.set(id, new MockCall(request, this.#deliver));
      }
    }
  }

  received(frame: WebSocketMessage): void {
    if (!this.#byId.size) return;
    for (const { id, method } of messagesIn(frame)) if (method === undefined) this.#byId.delete(id);
  }
}

function messagesIn(frame: WebSocketMessage): RpcMessage[] {
  if (typeof frame !== 'string' || !frame.includes('"jsonrpc"')) return [];
  try {
    return [JSON.parse(frame) as RpcMessage | null]
      .flat()
      .filter((message): message is RpcMessage => message?.jsonrpc === '2.0');
  } catch {
    return [];
  }
}
