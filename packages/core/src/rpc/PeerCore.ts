import { type AbortOptions, disposedError, type Link, type Socket, wrapError } from '../connector/index.js';
import { check, checkCallbacks, checkNumber, isRecord, messageOf, toError } from '../support/checks.js';
import { Emitter } from '../support/Emitter.js';
import { LinkedList } from '../support/LinkedList.js';
import { rejected } from '../support/promises.js';
import type { Release } from '../support/RefCount.js';
import { runGuarded } from '../support/runGuarded.js';
import { HANDLER_FAILED } from './errorCodes.js';
import { passOn, waitPassedOn } from './retry.js';
import { RpcError } from './RpcError.js';
import type { PeerOptions } from './types.js';
import { isRpcError, type RpcMessage } from './wire.js';

/** A larger one would be no faster, and would keep other messages waiting. */
const LARGEST_PACK = 65_536;

/** One of our peers, as the parts that all of a channel's peers share see it: its options, its sends and its errors. */
export class PeerCore {
  declare readonly timeoutMs: number;
  declare readonly loginTimeoutMs: number;
  declare readonly maxInFlight: number;
  /** A subscriber holds nothing unread, and so by default has a wider window than a loop. */
  declare readonly subscriberWindow: number;
  declare readonly loopWindow: number;
  declare readonly streamBuffer: number;
  declare readonly strict: boolean;
  declare readonly extensions: boolean;
  declare readonly authenticate: PeerOptions['authenticate'];
  declare readonly prepare: PeerOptions['prepare'];
  readonly errors = new Emitter<Error>();
  disposed = false;
  readonly #teardowns = new LinkedList<() => void>();
  readonly #link: Link<unknown, unknown>;
  readonly #mapError: PeerOptions['mapError'];

  constructor(link: Link<unknown, unknown>, options: PeerOptions) {
    checkCallbacks(options, 'prepare', 'authenticate', 'mapError');
    this.timeoutMs = checkNumber('timeoutMs', options.timeoutMs ?? 60_000, 1);
    this.loginTimeoutMs = checkNumber('loginTimeoutMs', options.loginTimeoutMs ?? Infinity, 1);
    this.maxInFlight = checkNumber('maxInFlight', options.maxInFlight ?? 10_000, 1, true);
    this.subscriberWindow = checkNumber('streamWindow', options.streamWindow ?? 4096, 1, true);
    this.loopWindow = options.streamWindow ?? 256;
    this.streamBuffer = checkNumber('streamBuffer', options.streamBuffer ?? 65_536, 0, true);
    this.strict = options.strict ?? false;
    this.extensions = options.extensions ?? true;
    check(this.loopWindow < Infinity, 'streamWindow', 'finite');
    check(typeof this.strict === 'boolean', 'strict', 'a boolean');
    check(typeof this.extensions === 'boolean', 'extensions', 'a boolean');
    check(options.authenticate ?? this.loginTimeoutMs === Infinity, 'loginTimeoutMs', 'given with authenticate');
    this.authenticate = options.authenticate;
    this.prepare = options.prepare;
    this.#mapError = options.mapError;
    this.#link = link;
  }

  /** The most that a message of packed stream items may take. 0 forbids them. */
  packBytes(end: 'reader' | 'writer'): number {
    const limits = this.prepare ? undefined : this.#link.jsonFrames?.linkState.settings;
    if (!limits) return 0;
    // Several packs may wait in the send buffer, and must leave room for other messages.
    return Math.floor(Math.min(end === 'reader' ? limits.maxMessageBytes : limits.sendBufferBytes / 4, LARGEST_PACK));
  }

  /** Never throws. A batch is prepared message by message. */
  send(message: RpcMessage | RpcMessage[], options?: AbortOptions, encoded?: Map<unknown, unknown>): Promise<void> {
    try {
      const { prepare } = this;
      // `prepare` makes the message this peer's own, so its frame cannot be shared.
      return prepare
        ? this.#link.send(prepared(message, prepare), options)
        : this.#link.send(message, options, encoded);
    } catch (error) {
      return rejected(error);
    }
  }

  /** A bare link has no means to close, and that is reported. */
  close(socket: Socket, code: number, reason: string): void {
    socket.close(code, reason).catch((error: unknown) => this.report(error));
  }

  /** What a caller is told of a throw. It is never a stack. */
  explain(thrown: unknown): RpcError {
    if (isRpcError(thrown)) return thrown;
    const mapError = this.#mapError;
    if (!mapError) return new RpcError(HANDLER_FAILED, messageOf(thrown));
    try {
      const mapped = mapError(thrown);
      check(isRpcError(mapped), "mapError's result", 'an RpcError');
      passOn(thrown, waitPassedOn(mapped));
      return mapped;
    } catch (error) {
      this.report(error);
      // Whoever gave `mapError` wanted the message kept from the caller.
      return new RpcError(HANDLER_FAILED, 'The handler failed');
    }
  }

  checkAlive(): void {
    if (this.disposed) throw disposedError('peer');
  }

  checkExtensions(feature: string): void {
    check(this.extensions, 'extensions', `true for ${feature}, which is not plain JSON-RPC`);
  }

  /** Returns the means to take the teardown back, which a `Subscription` does only in linear time. */
  onDispose(teardown: () => void): Release {
    const link = this.#teardowns.add(teardown);
    return () => this.#teardowns.remove(link);
  }

  dispose(): void {
    this.disposed = true;
    for (let link; (link = this.#teardowns.first);) {
      this.#teardowns.remove(link);
      runGuarded(link.value, undefined);
    }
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
    throw wrapError('ENCODE_FAILED', 'prepare failed', cause);
  }
}
