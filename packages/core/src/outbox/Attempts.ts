import { type MessageLink, type Socket, type SocketError, wrapError } from '../connector/index.js';
import {
  type AttemptOutcome,
  AttemptSender,
  isRpcError,
  type PeerOptions,
  REPORTED_DEFERRALS,
  tryAgainDelay,
} from '../rpc/index.js';
import { exponentialDelay } from '../support/exponentialDelay.js';
import { mayHaveTakenEffect } from './failures.js';
import type { Entry } from './format.js';

/**
 * How many unanswered copies of an entry one socket may carry. Each takes a slot on the server for as long as its
 * handler runs, and delays whatever is sent behind it.
 */
const MAX_COPIES = 2;
/** A resend waits for at most this many further timeouts. */
const MAX_TIMEOUTS_BEFORE_RESEND = 8;
/** The delay after a timeout, a store failure or a failed login. A login may still come on the same socket. */
const INITIAL_DELAY_MS = 500;
const MAX_DELAY_MS = 30_000;
/** After this many login failures in a row, which take about 30 s, the user is told what to do about them. */
const LOGIN_FAILURES_BEFORE_HINT = 7;

export interface AttemptsOptions {
  readonly timeoutMs: number;
  readonly prepareFor: (entry: Entry) => PeerOptions['prepare'];
  readonly onError: (error: Error) => void;
}

/**
 * Makes the attempts to send an entry, and keeps their history. An attempt that has timed out is still awaited, so
 * several can be unanswered at once.
 *
 * It also counts the failures that leave an entry pending, and returns the delay to wait after each. Every kind of
 * failure has its own count, so that one kind cannot hide the report of another.
 */
export class Attempts {
  readonly #channel: MessageLink<unknown, unknown>;
  readonly #options: AttemptsOptions;
  readonly #unanswered = new Map<AttemptSender, { readonly id: string; readonly socket: Socket }>();
  /** For each socket that was lost, the keys of the entries whose `tries` already count that loss. */
  readonly #chargedKeys = new WeakMap<Socket, Set<string>>();
  /**
   * The ids of the entries whose every send under the current message id, if there was any, is known to have been
   * refused. That is never known of an entry from the store or from another tab: a tab may have sent it and crashed.
   */
  readonly #neverAccepted = new Set<string>();
  #loginFailures = 0;
  #storeFailures = 0;
  #identifyTimeouts = 0;
  #identifyDeferrals = 0;
  /** How many sends have timed out on this socket since one was answered in time. */
  #sendTimeouts = 0;
  #deferredId: string | undefined;
  #deferrals = 0;

  constructor(channel: MessageLink<unknown, unknown>, options: AttemptsOptions) {
    this.#channel = channel;
    this.#options = options;
  }

  // Sending

  async send(socket: Socket, entry: Entry): Promise<AttemptOutcome> {
    const { id, messageId, method, params } = entry;
    const sender = new AttemptSender(this.#channel, { prepare: this.#options.prepareFor(entry) });
    if (this.#copiesOf(id, socket) > 0) this.#neverAccepted.delete(id);
    this.#unanswered.set(sender, { id, socket });
    try {
      const outcome = await sender.send(socket, messageId, method, params, this.#deferralsOf(id) + 1);
      if (outcome.retry === 'done' || mayHaveTakenEffect(outcome)) this.#neverAccepted.delete(id);
      return outcome;
    } finally {
      this.#unanswered.delete(sender);
      sender.dispose();
    }
  }

  /** Whether the socket may carry another copy of the entry. */
  hasRoomFor(entry: Entry, socket: Socket): boolean {
    return this.#copiesOf(entry.id, socket) < MAX_COPIES;
  }

  /** Ends the attempts for an entry with a `DISPOSED` error. No cancel is sent. */
  abandon(id: string): void {
    for (const [sender, attempt] of this.#unanswered) if (attempt.id === id) sender.abandon();
  }

  abandonAll(): void {
    for (const sender of this.#unanswered.keys()) sender.abandon();
  }

  #copiesOf(id: string, socket: Socket): number {
    return [...this.#unanswered.values()].filter((attempt) => attempt.id === id && attempt.socket === socket).length;
  }

  // What is known of earlier sends

  wereAllSendsRefused(id: string): boolean {
    return this.#neverAccepted.has(id);
  }

  /** This tab has given an entry a message id that has not been sent yet. */
  onNewMessageId(id: string): void {
    this.#neverAccepted.add(id);
  }

  onRemoved(id: string): void {
    this.abandon(id);
    this.#neverAccepted.delete(id);
  }

  /** Another tab may send any of the entries, and this tab would not hear of that. */
  forgetEarlierSends(): void {
    this.#neverAccepted.clear();
  }

  // Failures

  /** Returns true only once for an entry and a lost socket, however many copies of the entry that socket carried. */
  chargeLoss({ key }: Entry, socket: Socket): boolean {
    const keys = this.#chargedKeys.get(socket) ?? new Set();
    if (keys.has(key)) return false;
    this.#chargedKeys.set(socket, keys.add(key));
    return true;
  }

  /**
   * Returns how many more timeouts to wait for before the entry is sent again: 0, 2, 4 and then 8. The count carries
   * over to the next entry, because on a slow link every send times out, and a copy only makes that worse.
   */
  onSendTimedOut(): number {
    const earlier = this.#sendTimeouts++;
    return earlier && exponentialDelay(2, earlier, MAX_TIMEOUTS_BEFORE_RESEND);
  }

  onIdentifyTimedOut(): number {
    return exponentialDelay(INITIAL_DELAY_MS, ++this.#identifyTimeouts, MAX_DELAY_MS);
  }

  onDeferred(id: string, error: Error, delayMs: number): void {
    this.#deferrals = this.#deferralsOf(id) + 1;
    this.#deferredId = id;
    this.#reportDeferral(error, this.#deferrals, delayMs);
  }

  onIdentifyDeferred(error: Error, retryAfterMs: number): number {
    const count = ++this.#identifyDeferrals;
    this.#reportDeferral(error, count, retryAfterMs);
    return tryAgainDelay(retryAfterMs, count);
  }

  /** `refusedId` is the id of the entry that was refused. It is left out when `identify` has failed. */
  onLoginFailed(error: Error, refusedId?: string): number {
    const count = ++this.#loginFailures;
    if (count === 1) this.#options.onError(error);
    if (count === LOGIN_FAILURES_BEFORE_HINT && refusedId !== undefined && isRpcError(error.cause)) {
      this.#options.onError(keepsRefusingError(refusedId, error));
    }
    return exponentialDelay(INITIAL_DELAY_MS, count, MAX_DELAY_MS);
  }

  /** The repository has already reported the failure. */
  onStoreFailed(): number {
    return exponentialDelay(INITIAL_DELAY_MS, ++this.#storeFailures, MAX_DELAY_MS);
  }

  // What resets the counts

  onNewSocket(): void {
    this.#loginFailures = 0;
    this.#storeFailures = 0;
    this.onIdentified();
    this.onAnsweredInTime();
  }

  onIdentified(): void {
    this.#identifyTimeouts = 0;
    this.#identifyDeferrals = 0;
  }

  onAnsweredInTime(): void {
    this.#sendTimeouts = 0;
  }

  /** An entry has succeeded, or has failed for good. */
  onEntryFinished(): void {
    this.#loginFailures = 0;
    this.#storeFailures = 0;
    this.#deferredId = undefined;
  }

  #deferralsOf(id: string): number {
    return id === this.#deferredId ? this.#deferrals : 0;
  }

  #reportDeferral(error: Error, count: number, delayMs: number): void {
    if (count === REPORTED_DEFERRALS || delayMs >= this.#options.timeoutMs) this.#options.onError(error);
  }
}

/**
 * An earlier release's `deduplicate` remembers a -32001 from the handler. A new message id would get past that, but the
 * refusal may also come from a check before `deduplicate`, after an earlier send has taken effect. Only the app knows.
 */
function keepsRefusingError(id: string, cause: Error): SocketError {
  const problem = `The server keeps answering entry "${id}" with "not logged in"`;
  const advice = 'If the user is logged in, discard the entry and enqueue it with a new id';
  return wrapError('AUTH_FAILED', `${problem}. ${advice}. The server's answer`, cause);
}
