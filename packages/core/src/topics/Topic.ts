import { type Socket, SocketError } from '../connector/index.js';
import { toReplyError } from '../requests/index.js';
import { Emitter } from '../support/Emitter.js';
import type { Deferred } from '../support/promises.js';
import type { Release } from '../support/RefCount.js';

/** What a topic needs of its multiplexer. */
export interface TopicOwner<Name, In> {
  readonly replay: number;
  readonly end: ((message: In) => unknown) | undefined;
  closed(topic: Topic<Name, In>): void;
}

/** One topic, from its first subscriber to its last. It outlives sockets. */
export class Topic<Name, In> extends Emitter<In> {
  readonly name: Name;
  recent: In[] | undefined;
  /** Kept only for a `join`. */
  lastValue: In | undefined;
  release: Release | undefined;
  /** The socket whose server knows of it, and the key that it has there. */
  joinedOn: Socket | undefined;
  key: unknown;
  closed = false;
  /** The server has ended it, and need not be told. */
  ended = false;
  readonly #owner: TopicOwner<Name, In>;
  #waiting: Deferred<unknown>[] | undefined;

  constructor(name: Name, owner: TopicOwner<Name, In>) {
    super();
    this.name = name;
    this.#owner = owner;
  }

  /** A message of the server's, which may be the one that ends it. */
  receive(message: In): void {
    const { end } = this.#owner;
    if (!end || !this.#endsWith(message, end)) this.emit(message);
  }

  /** A message for which `end` throws ends the topic too. */
  isEnd(message: In): boolean {
    try {
      return !!this.#owner.end?.(message);
    } catch {
      return true;
    }
  }

  emit(value: In): void {
    const { replay } = this.#owner;
    if (replay) {
      this.recent ??= [];
      this.recent.push(value);
      if (this.recent.length > replay) this.recent.shift();
    }
    this.next(value);
  }

  joined(socket: Socket, key: unknown): void {
    this.joinedOn = socket;
    this.key = key;
    for (const waiter of this.#waiting?.splice(0) ?? []) waiter.resolve(key);
  }

  awaitJoin(waiter: Deferred<unknown>): void {
    if (this.joinedOn?.open) waiter.resolve(this.key);
    else (this.#waiting ??= []).push(waiter);
  }

  /** Comes before the subscribers hear of an end, so that one that retries starts afresh. */
  close(error?: unknown): void {
    if (this.closed) return;
    this.closed = true;
    for (const waiter of this.#waiting ?? []) {
      waiter.reject(error ?? new SocketError('DISPOSED', 'The topic ended before it was joined'));
    }
    this.#owner.closed(this);
  }

  fail(error: unknown): void {
    this.close(error);
    this.error(error);
  }

  #endsWith(message: In, end: (message: In) => unknown): boolean {
    let verdict;
    try {
      verdict = end(message);
    } catch (error) {
      this.fail(error);
      return true;
    }
    if (!verdict) return false;
    this.ended = true;
    if (verdict !== true) this.fail(toReplyError(verdict));
    else {
      this.close();
      this.complete();
    }
    return true;
  }
}
