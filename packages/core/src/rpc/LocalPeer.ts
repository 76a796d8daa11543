import { type AbortOptions, causedBy, disposedError, type MessageLink } from '../connector/index.js';
import { Broadcast } from '../support/Broadcast.js';
import { check, checkCallbacks, checkNumber, isRecord, toError } from '../support/checks.js';
import { contain } from '../support/contain.js';
import { rejected } from '../support/promises.js';
import type { PeerOptions } from './types.js';
import type { RpcMessage } from './wire.js';

/** One peer, as the parts that all of a channel's peers share see it: its settings, its voice and its errors. */
export class LocalPeer {
  readonly timeoutMs: number;
  readonly maxInFlight: number;
  readonly streamWindow: number;
  readonly streamBuffer: number;
  readonly strict: boolean;
  readonly authenticate: PeerOptions['authenticate'];
  readonly errors = new Broadcast<Error>();
  disposed = false;
  readonly #teardowns = new Set<() => void>();
  readonly #channel: MessageLink<unknown, unknown>;
  readonly #prepare: PeerOptions['prepare'];

  constructor(channel: MessageLink<unknown, unknown>, options: PeerOptions) {
    checkCallbacks(options, 'prepare', 'authenticate');
    this.timeoutMs = checkNumber('timeoutMs', options.timeoutMs ?? 60_000, 1);
    this.maxInFlight = checkNumber('maxInFlight', options.maxInFlight ?? 10_000, 1, true);
    this.streamWindow = checkNumber('streamWindow', options.streamWindow ?? 256, 1, true);
    this.streamBuffer = checkNumber('streamBuffer', options.streamBuffer ?? 65_536, 0, true);
    this.strict = options.strict ?? false;
    check(this.streamWindow < Infinity, 'streamWindow', 'finite');
    check(typeof this.strict === 'boolean', 'strict', 'a boolean');
    this.authenticate = options.authenticate;
    this.#prepare = options.prepare;
    this.#channel = channel;
  }

  /** Never throws. A batch is prepared message by message. */
  send(message: RpcMessage | RpcMessage[], options?: AbortOptions): Promise<void> {
    try {
      const prepare = this.#prepare;
      return this.#channel.send(prepare ? prepared(message, prepare) : message, options);
    } catch (error) {
      return rejected(error);
    }
  }

  checkAlive(): void {
    if (this.disposed) throw disposedError('peer');
  }

  /** Returns the means to take the teardown back, which a `Subscription` does only in linear time. */
  onDispose(teardown: () => void): () => void {
    this.#teardowns.add(teardown);
    return () => this.#teardowns.delete(teardown);
  }

  dispose(): void {
    this.disposed = true;
    for (const teardown of this.#teardowns) contain(teardown, undefined);
  }

  report(error: unknown): void {
    this.errors.next(toError(error));
  }
}

export function prepared(message: RpcMessage | RpcMessage[], prepare: (message: RpcMessage) => RpcMessage): unknown {
  if (Array.isArray(message)) return message.map((part) => prepared(part, prepare));
  try {
    const result = prepare(message);
    check(isRecord(result) && !('then' in result), 'its result', 'the message, and not a promise');
    return result;
  } catch (cause) {
    throw causedBy('ENCODE_FAILED', 'prepare failed', cause);
  }
}
