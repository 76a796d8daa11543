import type { Socket } from '../connector/index.js';
import type { PeerOptions, RpcMessage } from '../rpc/index.js';
import { isRecord } from '../support/checks.js';

/** While entries are sent back to back, one answer of `identify` is trusted for this long. */
const MAX_AGE_MS = 1000;
/** If `prepare` adds something new this many times in a row, it does so for every message, as with a nonce. */
const MAX_CHANGES_IN_A_ROW = 2;

type Prepare = NonNullable<PeerOptions['prepare']>;

export interface OwnerCheckOptions {
  readonly owner: string | undefined;
  /** Asks the server who is logged in. */
  readonly identify: (() => Promise<unknown>) | undefined;
  readonly prepare: Prepare | undefined;
}

/**
 * Makes sure that entries are sent only while their owner is logged in. An outbox outlives a logout, so without this
 * one user's entries could be sent under the next user's login.
 *
 * An answer of `identify` holds for one socket, and only until the sender next waits. That is not enough if `prepare`
 * adds a token, since another tab can replace the token at any moment, even while `identify` awaits its answer. So the
 * strings that `prepare` adds to the requests of `identify` are recorded, and an entry is held back unless `prepare`
 * adds the same strings to it. If there is nothing to compare, `identify` runs directly before every send.
 */
export class OwnerCheck {
  /** The `prepare` option for the peer that `identify` uses. */
  readonly prepareForIdentify: Prepare | undefined;
  /** The `prepare` option for entries. It throws if the credentials have changed: see `isCredentialChange()`. */
  readonly prepareForEntries: Prepare | undefined;
  readonly #options: OwnerCheckOptions;
  readonly #credentialChange = new Error('the credentials have changed since identify ran');
  /** The socket on which `identify` has returned the owner. */
  #socket: Socket | undefined;
  /** When it did so. This is cleared by a wait. */
  #confirmedAt: number | undefined;
  /** What `prepare` added to the requests of the latest `identify`. */
  #credentials = new Set<string>();
  #isIdentifying = false;
  #changesInARow = 0;

  constructor(options: OwnerCheckOptions) {
    const { identify, prepare } = options;
    this.#options = options;
    this.prepareForIdentify = identify && prepare ? (message) => this.#prepareAndRecord(message, prepare) : prepare;
    this.prepareForEntries = identify && prepare ? (message) => this.#prepareAndCompare(message, prepare) : prepare;
  }

  /** Whether `identify` has to run again before an entry is sent. */
  get isOutOfDate(): boolean {
    const { identify, prepare } = this.#options;
    if (!identify) return false;
    if (this.#confirmedAt === undefined || (prepare && !this.#canCompare)) return true;
    // The clock may have been set back.
    return Math.abs(Date.now() - this.#confirmedAt) > MAX_AGE_MS;
  }

  get #canCompare(): boolean {
    return this.#credentials.size > 0 && this.#changesInARow < MAX_CHANGES_IN_A_ROW;
  }

  /** Whether the owner was logged in on this socket when the server was last asked. */
  wasConfirmedOn(socket: Socket): boolean {
    return !this.#options.identify || socket === this.#socket;
  }

  isCredentialChange(error: unknown): boolean {
    return isRecord(error) && error.cause === this.#credentialChange;
  }

  /** Runs `identify`, and rejects unless it returns the owner. Its result is ignored if `forget()` is called first. */
  async confirm(socket: Socket): Promise<void> {
    const credentials = (this.#credentials = new Set());
    this.#isIdentifying = true;
    const user = await this.#options.identify?.();
    if (credentials !== this.#credentials) return;
    this.#isIdentifying = false;
    if (user !== this.#options.owner) throw new Error("the logged-in user is not the outbox's owner");
    this.#socket = socket;
    this.#confirmedAt = Date.now();
  }

  /** The sender is waiting for something, and the user may change meanwhile. */
  expire(): void {
    this.#confirmedAt = undefined;
  }

  /** The owner may not be logged in at all. */
  forget(): void {
    this.#socket = undefined;
    this.#credentials = new Set();
    this.#isIdentifying = false;
    // A different user explains the last change.
    if (this.#changesInARow < MAX_CHANGES_IN_A_ROW) this.#changesInARow = 0;
  }

  #prepareAndRecord(message: RpcMessage, prepare: Prepare): RpcMessage {
    const isRequest = message.method !== undefined && message.id !== undefined;
    if (!this.#isIdentifying || !isRequest) return prepare(message);
    const { prepared, added } = runPrepare(message, prepare);
    for (const text of added) this.#credentials.add(text);
    return prepared;
  }

  #prepareAndCompare(message: RpcMessage, prepare: Prepare): RpcMessage {
    if (!this.#canCompare || message.method === undefined) return prepare(message);
    const { prepared, added } = runPrepare(message, prepare);
    if ([...this.#credentials].every((text) => added.includes(text))) {
      this.#changesInARow = 0;
      return prepared;
    }
    this.#changesInARow++;
    this.expire();
    throw this.#credentialChange;
  }
}

/** Runs `prepare`, which may change the message in place, and finds the strings that it has added at any depth. */
function runPrepare(message: RpcMessage, prepare: Prepare): { prepared: RpcMessage; added: string[] } {
  const before = countStrings(message);
  const prepared = prepare(message);
  const added = [...countStrings(prepared)].flatMap(([text, count]) => (count > (before.get(text) ?? 0) ? [text] : []));
  return { prepared, added };
}

function countStrings(message: unknown): Map<string, number> {
  const counts = new Map<string, number>();
  // The loop also visits the objects that it adds to the set, each once.
  const objects = new Set<object>([[message]]);
  for (const object of objects) {
    for (const value of Object.values<unknown>({ ...object })) {
      if (typeof value === 'string') counts.set(value, (counts.get(value) ?? 0) + 1);
      else if (isRecord(value) && !ArrayBuffer.isView(value)) objects.add(value);
    }
  }
  return counts;
}
