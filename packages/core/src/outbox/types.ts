import type { Observable } from 'rxjs';
import type {
  CallArguments,
  MethodWith,
  Misnamed,
  PartOf,
  Peer,
  PeerOptions,
  UntypedApi,
  WrongMethod,
} from '../rpc/index.js';

/**
 * Where an outbox keeps its entries, as strings by key. Test your own store with `checkOutboxStore`, from
 * `rx-socket-connector/mock`.
 */
export interface OutboxStore {
  /**
   * Tabs whose stores have the same name tell each other of changes, and elect one tab to send. Without a name, every
   * outbox sends by itself.
   */
  readonly name?: string;
  /** Returns every key and its text, in any order. */
  list(): Promise<readonly (readonly [key: string, text: string])[]>;
  /** Returns a key's text, or `undefined` if the key is not in the store. */
  get(key: string): Promise<string | undefined>;
  /** Adds or replaces a text. Resolves once the text would survive a crash. */
  put(key: string, text: string): Promise<void>;
  /** Removes a key. It is not an error if the key is missing. */
  delete(key: string): Promise<void>;
}

/** The options of {@link createOutbox}. */
export interface OutboxOptions<Api = UntypedApi> extends Pick<PeerOptions, 'prepare'> {
  /** Where the entries are kept, such as `indexedDbStore(name)`. Several owners may share a store. */
  store: OutboxStore;
  /** The user whose entries these are. Other owners' entries are not shown or sent. It requires `identify`. */
  owner?: string;
  // With an untyped API, `call` returns `unknown`, so that result type is allowed there.
  /**
   * Asks the server who is logged in. No entry is sent until it has returned `owner`. It runs for each socket, and after
   * a timeout or a refused login. With `prepare` or a custom codec, which may add a token, it runs after any wait.
   */
  identify?: (peer: Peer<Api>) => Promise<string extends keyof Api ? unknown : string>;
  /** An entry fails once this many sockets have been lost while it was waiting for an answer on them. Default 5. */
  maxTries?: number;
  /**
   * How long to wait for an answer. After that the outbox reports `TIMEOUT` on `error$`, lets another tab send, and sends
   * the entry again, once on each socket. No cancel is sent, and a late answer still counts. So a slower handler runs
   * twice unless it is deduplicated. Default 30,000. It may be `Infinity`.
   */
  timeoutMs?: number;
  /**
   * What happens to the entries behind one that has failed. With `'continue'`, the default, they are sent. With `'halt'`,
   * they wait until the failed entry is retried or discarded.
   */
  onFailure?: 'continue' | 'halt';
}

/** An entry of an outbox. Checking its `method` narrows the type of its `params`. */
export type OutboxItem<Api = UntypedApi> = {
  [M in MethodWith<Api, 'response'>]: {
    readonly id: string;
    readonly method: M;
    readonly params: PartOf<Api, M, 'request'>;
    readonly state: 'pending' | 'failed';
    /** How many sockets were lost while it was waiting for an answer. */
    readonly tries: number;
    /** Why the entry failed, if its `state` is `'failed'`. */
    readonly error?: Error;
  };
}[MethodWith<Api, 'response'>];

/** The result of an outbox's `enqueue`. Neither promise has to be awaited. */
export interface OutboxReceipt<Result> {
  /** The entry's id. The server's handler sees it as `context.messageId`, except in a retry after an error answer. */
  readonly id: string;
  /**
   * Resolves once the entry would survive a crash. If it rejects, this page does not send the entry. A write that the
   * store commits although it reports a failure is deleted again, but another tab or visit may find and send it first.
   */
  readonly stored: Promise<void>;
  /**
   * The server's answer, whichever tab sends the entry. It rejects if the entry fails or is discarded, or if the outbox
   * is disposed.
   */
  readonly answer: Promise<Result>;
}

/** A queue of calls that are stored before they are sent, so that they survive a reload. */
export interface Outbox<Api = UntypedApi> {
  /** The owner's entries, oldest first. It emits once the store has been read, and after each change in any tab. */
  readonly items$: Observable<readonly OutboxItem<Api>[]>;
  /** Reports unreadable entries, and whatever keeps entries from being stored or sent, such as a timeout. */
  readonly error$: Observable<Error>;
  /**
   * Stores a call, and sends it after the earlier entries. If JSON would change any part of `params`, this throws a
   * `TypeError` that names that part.
   */
  enqueue<M extends MethodWith<Api, 'response'>, Name extends string = M>(
    method: M | Misnamed<Api, 'response'> | WrongMethod<Api, Name, MethodWith<Api, 'response'>>,
    ...rest: CallArguments<PartOf<Api, M, 'request'>, { readonly id?: string }>
  ): OutboxReceipt<PartOf<Api, M, 'response'>>;
  /** Makes a failed entry pending again. It does nothing if the id is unknown, or its entry has not failed. */
  retry(id: string): Promise<void>;
  /** Deletes an entry. If the entry is already being sent, the call may still take effect. */
  discard(id: string): Promise<void>;
  /** Stops sending. A call that has been sent is not cancelled, and the entries stay in the store. */
  dispose(): void;
  /** The same as `dispose()`, for `using`. */
  [Symbol.dispose](): void;
}
