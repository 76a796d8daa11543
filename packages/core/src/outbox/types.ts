import type { Observable } from 'rxjs';
import type { CallArguments, MethodWith, Misnamed, PartOf, Peer, PeerOptions, UntypedApi } from '../rpc/index.js';

/** Keeps texts by key. Check one of your own with `checkOutboxStore`, from `rx-socket-connector/mock`. */
export interface OutboxStore {
  /** Tabs whose stores have one name tell each other of changes, and elect one sender. With none, each sends. */
  readonly name?: string;
  /** Every key and its text, in any order. */
  list(): Promise<readonly (readonly [key: string, text: string])[]>;
  /** A key's text, if there is one. */
  get(key: string): Promise<string | undefined>;
  /** Adds or replaces a text. Resolves once it would survive a crash. */
  put(key: string, text: string): Promise<void>;
  /** Removes a key, if it is there. */
  delete(key: string): Promise<void>;
}

/** The options of {@link createOutbox}. */
export interface OutboxOptions<Api = UntypedApi> extends Pick<PeerOptions, 'prepare'> {
  /** Such as `indexedDbStore(name)`. Users may share one. */
  store: OutboxStore;
  /** The user whose entries these are. It needs `identify`. */
  owner?: string;
  /** Asks the server who is logged in. Nothing is sent on a socket until this has given `owner` on it. */
  identify?: (peer: Peer<Api>) => Promise<string extends keyof Api ? unknown : string>;
  /** How many sends of one entry may end with no answer before it fails. Default 5. */
  maxTries?: number;
}

/** An entry of an outbox. `method` tells the type of its `params`. */
export type OutboxItem<Api = UntypedApi> = {
  [M in MethodWith<Api, 'response'>]: {
    readonly id: string;
    readonly method: M;
    readonly params: PartOf<Api, M, 'request'>;
    readonly state: 'pending' | 'failed';
    /** How many of its sends have ended with no answer. */
    readonly tries: number;
    /** Why it failed. */
    readonly error?: Error;
  };
}[MethodWith<Api, 'response'>];

/** What an outbox's `enqueue` gives. Neither promise has to be awaited. */
export interface OutboxReceipt<Result> {
  /** The entry's id, and the handler's `context.messageId`. */
  readonly id: string;
  /** Resolves once the entry would survive a crash. If it rejects, the entry is never sent. */
  readonly stored: Promise<void>;
  /** The server's answer, whichever tab sends. It rejects if the entry fails or is discarded, or the outbox disposed. */
  readonly answer: Promise<Result>;
}

/** Calls that are stored before they are sent, and so survive a reload. */
export interface Outbox<Api = UntypedApi> {
  /** The owner's stored entries, oldest first: once they have been read, and after each change in any tab. */
  readonly items$: Observable<readonly OutboxItem<Api>[]>;
  /** Failures of the store, entries that cannot be read, and why nothing is being sent on an open socket. */
  readonly error$: Observable<Error>;
  /** Stores a call, and sends it in its turn. Throws a `TypeError` that names any part of `params` that JSON would change. */
  enqueue<M extends MethodWith<Api, 'response'>>(
    method: M | Misnamed<Api, 'response'>,
    ...rest: CallArguments<PartOf<Api, M, 'request'>, { readonly id?: string }>
  ): OutboxReceipt<PartOf<Api, M, 'response'>>;
  /** Makes a failed entry pending again. Any other id is left as it is. */
  retry(id: string): Promise<void>;
  /** Deletes an entry. One that is being sent may still take effect. */
  discard(id: string): Promise<void>;
  /** Stops sending, and cancels nothing. What is stored stays. */
  dispose(): void;
  /** The same as `dispose()`, for `using`. */
  [Symbol.dispose](): void;
}
