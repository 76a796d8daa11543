import { type Socket, SocketError } from '../connector/index.js';
import { toReplyError } from '../requests/index.js';
import { Emitter } from '../support/Emitter.js';
import type { Deferred } from '../support/promises.js';
import type { Release } from '../support/RefCount.js';

/** The options that mean the same with `subscribe` and with `join`. */
export interface CommonTopicOptions<In> {
  readonly key: (message: In) => unknown;
  readonly end?: (message: In) => unknown;
  readonly replay?: number;
}

/** One topic and its subscribers. It exists from the first subscriber to the last, across any number of sockets. */
export class Topic<Name, In> extends Emitter<In> {
  readonly name: Name;
  /** The most recent values, for late subscribers. */
  replayValues: In[] | undefined;
  /** Kept only with the `join` option, which gets it as `context.last`. */
  lastValue: In | undefined;
  /** Stops keeping the socket open for this topic. */
  releaseSocket: Release | undefined;
  /** The socket on which the server was told about this topic. */
  joinedOn: Socket | undefined;
  closed = false;
  /** If the server ended the topic, no unsubscribe message is sent. */
  endedByServer = false;
  readonly #options: CommonTopicOptions<In>;
  readonly #onClosed: (topic: Topic<Name, In>) => void;
  /** The key that messages are routed by on the `joinedOn` socket. */
  #key: unknown;
  #joinWaiters: Deferred<unknown>[] | undefined;

  constructor(name: Name, options: CommonTopicOptions<In>, onClosed: (topic: Topic<Name, In>) => void) {
    super();
    this.name = name;
    this.#options = options;
    this.#onClosed = onClosed;
  }

  /** Handles a message from the server, which is either a value or the end of the topic. */
  receive(message: In): void {
    const { end } = this.#options;
    if (!end || !this.#endIfLast(message, end)) this.emit(message);
  }

  /** Whether `receive` would end the topic for this message, which it also does if the `end` option throws. */
  isEnd(message: In): boolean {
    try {
      return !!this.#options.end?.(message);
    } catch {
      return true;
    }
  }

  /** Gives a value to the subscribers, and keeps it for replay. */
  emit(value: In): void {
    const { replay } = this.#options;
    if (replay) {
      this.replayValues ??= [];
      this.replayValues.push(value);
      if (this.replayValues.length > replay) this.replayValues.shift();
    }
    this.next(value);
  }

  markJoined(socket: Socket, key: unknown): void {
    this.joinedOn = socket;
    this.#key = key;
    for (const waiter of this.#joinWaiters?.splice(0) ?? []) waiter.resolve(key);
  }

  waitUntilJoined(waiter: Deferred<unknown>): void {
    if (this.joinedOn?.open) waiter.resolve(this.#key);
    else (this.#joinWaiters ??= []).push(waiter);
  }

  /** Call this before erroring or completing the subscribers, so that a subscriber that retries gets a new topic. */
  close(error?: unknown): void {
    if (this.closed) return;
    this.closed = true;
    for (const waiter of this.#joinWaiters ?? []) {
      waiter.reject(error ?? new SocketError('DISPOSED', 'The topic ended before it was joined'));
    }
    this.#onClosed(this);
  }

  fail(error: unknown): void {
    this.close(error);
    this.error(error);
  }

  /** Returns true if the message ended the topic. */
  #endIfLast(message: In, end: (message: In) => unknown): boolean {
    let result;
    try {
      result = end(message);
    } catch (error) {
      this.fail(error);
      return true;
    }
    if (!result) return false;
    this.endedByServer = true;
    if (result === true) {
      this.close();
      this.complete();
    } else {
      this.fail(toReplyError(result));
    }
    return true;
  }
}
