import type { Socket } from '../connector/index.js';
import type { PeerOptions, RpcMessage } from '../rpc/index.js';
import { isRecord } from '../support/checks.js';
import { type AddedMembers, copyMessage, findAddedMembers } from './addedMembers.js';
import type { Entry } from './format.js';

/** While entries are sent back to back, one answer of `identify` is trusted for this long. */
const MAX_AGE_MS = 1000;
/** A member that has differed in this many comparisons in a row is taken to change on every message. */
const CHANGES_BEFORE_IGNORING = 3;

type Prepare = NonNullable<PeerOptions['prepare']>;

export interface OwnerCheckOptions {
  readonly owner: string | undefined;
  /** Asks the server who is logged in. */
  readonly identify: (() => Promise<unknown>) | undefined;
  readonly prepare: Prepare | undefined;
  /** A codec can add a token to each message, as `prepare` can. */
  readonly hasCustomCodec: boolean;
}

/**
 * Makes sure that entries are sent only while their owner is logged in. An outbox outlives a logout, so without this
 * one user's entries could be sent under the next user's login.
 *
 * An answer of `identify` holds for one socket. If messages can carry a token, it holds only until the sender next
 * waits. Even that is not enough, since another tab can replace the token at any moment, including while `identify`
 * awaits its answer. So the members that `prepare` adds to the requests of `identify` are recorded, and an entry is
 * held back unless `prepare` adds exactly the same members to it.
 *
 * A member that changes on every message, such as a trace id, would hold an entry back for ever. It is ignored for as
 * long as it keeps changing, and the other members are still compared. The ignored member could itself be the token, so
 * `identify` then runs directly before every send. It also does so if there is nothing to compare.
 */
export class OwnerCheck {
  /** The `prepare` option for the peer that `identify` uses. */
  readonly prepareForIdentify: Prepare | undefined;
  readonly #options: OwnerCheckOptions;
  readonly #credentialChange = new Error('the credentials have changed since identify ran');
  /** The socket on which `identify` has returned the owner. */
  #socket: Socket | undefined;
  /** The time at which `identify` last returned the owner. `requireRecheck()` clears it. */
  #confirmedAt: number | undefined;
  /** What `prepare` added to each request of the latest `identify`. */
  #credentials: AddedMembers[] = [];
  #isIdentifying = false;
  /** For each member's path, in how many comparisons in a row that member has differed. */
  readonly #changesInARow = new Map<string, number>();

  constructor(options: OwnerCheckOptions) {
    const { identify, prepare } = options;
    this.#options = options;
    this.prepareForIdentify = identify && prepare ? (message) => this.#prepareAndRecord(message, prepare) : prepare;
  }

  /** Whether `identify` has to run again, on a socket where it has returned the owner, before an entry is sent. */
  get isOutOfDate(): boolean {
    const { identify, prepare, hasCustomCodec } = this.#options;
    if (!identify || (!prepare && !hasCustomCodec)) return false;
    if (this.#confirmedAt === undefined || (prepare && !this.#comparesEverything)) return true;
    // The clock may have been set back.
    return Math.abs(Date.now() - this.#confirmedAt) > MAX_AGE_MS;
  }

  get #comparesEverything(): boolean {
    const ignoresMember = [...this.#changesInARow.keys()].some((path) => this.#isIgnored(path));
    return !ignoresMember && this.#credentials.some((members) => members.size > 0);
  }

  /** The `prepare` option for sending an entry. It throws if the credentials have changed: see `isCredentialChange()`. */
  prepareFor(entry: Entry): Prepare | undefined {
    const { identify, prepare } = this.#options;
    return identify && prepare ? (message) => this.#prepareAndCompare(message, entry, prepare) : prepare;
  }

  /** Whether the owner was logged in on this socket when the server was last asked. */
  wasConfirmedOn(socket: Socket): boolean {
    return !this.#options.identify || socket === this.#socket;
  }

  isCredentialChange(error: unknown): boolean {
    return isRecord(error) && error.cause === this.#credentialChange;
  }

  /** Runs `identify`, and rejects unless it returns the owner. `clearConfirmation()` makes it ignore the result. */
  async confirm(socket: Socket): Promise<void> {
    const credentials: AddedMembers[] = [];
    this.#credentials = credentials;
    this.#confirmedAt = undefined;
    this.#isIdentifying = true;
    const user = await this.#options.identify?.();
    if (credentials !== this.#credentials) return;
    this.#isIdentifying = false;
    if (user !== this.#options.owner) {
      throw new Error("it did not return the outbox's owner. The entries stay pending until their owner logs in");
    }
    this.#socket = socket;
    this.#confirmedAt = Date.now();
  }

  /** The sender is waiting for something, and the user may change meanwhile. */
  requireRecheck(): void {
    this.#confirmedAt = undefined;
  }

  /** Discards the last answer of `identify`, after a refused login or a timeout. Nothing is sent until it runs again. */
  clearConfirmation(): void {
    this.#socket = undefined;
    this.#credentials = [];
    this.#isIdentifying = false;
    // A token that changed because another user logged in must not count towards being ignored.
    for (const path of this.#changesInARow.keys()) if (!this.#isIgnored(path)) this.#changesInARow.delete(path);
  }

  #prepareAndRecord(message: RpcMessage, prepare: Prepare): RpcMessage {
    const isRequest = message.method !== undefined && message.id !== undefined;
    if (!this.#isIdentifying || !isRequest) return prepare(message);
    const before = copyMessage(message);
    const prepared = prepare(message);
    this.#credentials.push(findAddedMembers(before, prepared));
    return prepared;
  }

  #prepareAndCompare(message: RpcMessage, entry: Entry, prepare: Prepare): RpcMessage {
    if (!this.#credentials.length || message.method === undefined) return prepare(message);
    // The entry's own params are frozen, so they need no copy.
    const before = { ...message, params: entry.params };
    const prepared = prepare(message);
    if (this.#matchesCredentials(findAddedMembers(before, prepared))) return prepared;
    this.requireRecheck();
    throw this.#credentialChange;
  }

  /** A member differs if it has another value, is new, or is missing. This also updates the counts of changes. */
  #matchesCredentials(added: AddedMembers): boolean {
    const maps = [added, ...this.#credentials, this.#changesInARow];
    let matches = true;
    for (const path of new Set(maps.flatMap((map) => [...map.keys()]))) {
      if (this.#credentials.some((members) => members.get(path) !== added.get(path))) {
        matches &&= this.#isIgnored(path);
        this.#changesInARow.set(path, (this.#changesInARow.get(path) ?? 0) + 1);
      } else {
        this.#changesInARow.delete(path);
      }
    }
    return matches;
  }

  #isIgnored(path: string): boolean {
    return (this.#changesInARow.get(path) ?? 0) >= CHANGES_BEFORE_IGNORING;
  }
}
