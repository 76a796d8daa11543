import { type OutboxStore, SocketError } from 'rx-socket-connector';

const STORE_NAME = 'entries';
/** An open request fires no event while it is queued behind another tab's blocked upgrade or deletion. */
const OPEN_TIMEOUT_MS = 5000;

/**
 * Creates an outbox store that keeps its entries in IndexedDB. The database is opened on first use, and each write
 * resolves only after it has been durably committed.
 *
 * @param name - The name of the IndexedDB database.
 *
 * @example
 * ```ts
 * import { createOutbox } from 'rx-socket-connector';
 * import { BrowserWebSocketConnector, indexedDbStore } from 'rx-socket-connector/browser';
 *
 * const connector = new BrowserWebSocketConnector('/live');
 * const outbox = createOutbox(connector, { store: indexedDbStore('outbox') });
 *
 * // Once stored, the call survives a reload.
 * await outbox.enqueue('order', { item: 'tea' }).stored;
 * ```
 */
export function indexedDbStore(name: string): OutboxStore {
  if (typeof name !== 'string' || !name) throw new TypeError('name must be a non-empty string');
  let opening: Promise<IDBDatabase> | undefined;

  /** Runs `makeRequests` in a transaction, and resolves with its return value once the transaction has committed. */
  async function transact<T>(mode: IDBTransactionMode, makeRequests: (entries: IDBObjectStore) => T): Promise<T> {
    try {
      opening ??= openDatabase(name, () => (opening = undefined));
      const transaction = beginTransaction(await opening, mode);
      const requests = makeRequests(transaction.objectStore(STORE_NAME));
      // An automatic commit waits for this page to handle the results. If the page were frozen before then, the open
      // transaction would block every other tab.
      transaction.commit();
      await new Promise((resolve, reject) => {
        transaction.oncomplete = resolve;
        transaction.onabort = (): void => reject(transaction.error ?? new Error('the transaction was aborted'));
      });
      return requests;
    } catch (cause) {
      // The connection may be unusable, so close it and let the next operation open a new one.
      void opening?.then(
        (database) => database.close(),
        () => undefined,
      );
      opening = undefined;
      const reason = cause instanceof Error ? cause.message || cause.name : String(cause);
      throw new SocketError('STORE_FAILED', `The IndexedDB database "${name}" failed: ${reason}`, { cause });
    }
  }

  return {
    name,
    async list() {
      const [keys, texts] = await transact('readonly', (entries) => [entries.getAllKeys(), entries.getAll()] as const);
      // The types are not checked here, because the outbox reports any entry that is not a string.
      return keys.result.map((key, index) => [key as string, texts.result[index] as string]);
    },
    get: async (key) => (await transact('readonly', (entries) => entries.get(key))).result as string | undefined,
    put: async (key, text) => void (await transact('readwrite', (entries) => entries.put(text, key))),
    delete: async (key) => void (await transact('readwrite', (entries) => entries.delete(key))),
  };
}

/** Calls `onClose` after closing the connection so that another tab can upgrade or delete the database. */
function openDatabase(name: string, onClose: () => void): Promise<IDBDatabase> {
  return new Promise((resolve, reject) => {
    if (typeof indexedDB === 'undefined') throw new Error('IndexedDB is not available in this environment');
    const request = indexedDB.open(name, 1);
    let timedOut = false;
    const timer = setTimeout(() => {
      timedOut = true;
      reject(new Error(`it did not open within ${OPEN_TIMEOUT_MS} ms, and may be blocked by another tab`));
    }, OPEN_TIMEOUT_MS);
    request.onupgradeneeded = (): unknown => request.result.createObjectStore(STORE_NAME);
    request.onerror = (): void => {
      clearTimeout(timer);
      reject(request.error);
    };
    request.onsuccess = (): void => {
      const database = request.result;
      clearTimeout(timer);
      if (timedOut) return database.close();
      database.onversionchange = (): void => {
        database.close();
        onClose();
      };
      resolve(database);
    };
  });
}

function beginTransaction(database: IDBDatabase, mode: IDBTransactionMode): IDBTransaction {
  try {
    return database.transaction(STORE_NAME, mode, { durability: 'strict' });
  } catch (cause) {
    const closed = cause instanceof DOMException && cause.name === 'InvalidStateError';
    throw closed ? new Error('the browser has closed it, which happens when it evicts stored data', { cause }) : cause;
  }
}
