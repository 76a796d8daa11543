import { type OutboxStore, SocketError } from 'rx-socket-connector';

const STORE_NAME = 'entries';
/** A request fires no event while it is queued behind another connection's upgrade, deletion or transaction. */
const TIMEOUT_MS = 5000;
/** The timeout runs as two timers in a row, and the second takes this long. {@link withTimeout} explains why. */
const GRACE_MS = 500;
/** The errors of a connection that the browser closed before a transaction, or during it. */
const CLOSED_CONNECTION_ERRORS = ['InvalidStateError', 'AbortError', 'UnknownError'];
const MAX_OPEN_ATTEMPTS = 4;
const OPEN_RETRY_DELAY_MS = 100;

type MakeRequests<T> = (entries: IDBObjectStore) => T;

/**
 * Creates an outbox store that keeps its entries in IndexedDB. The database is opened on first use, and each write
 * resolves only after it has been durably committed. If the browser has closed the connection, it is opened again. An
 * operation that takes more than 5 s rejects with `STORE_FAILED`.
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
  let connection: Promise<IDBDatabase> | undefined;

  async function tryOnce<T>(mode: IDBTransactionMode, makeRequests: MakeRequests<T>, signal: AbortSignal): Promise<T> {
    const opening = (connection ??= openDatabase(name));
    const closeConnection = (): void => {
      if (connection === opening) connection = undefined;
      opening.then(
        (database) => database.close(),
        () => undefined,
      );
    };
    // An open request may never end, so the next operation makes a new one.
    signal.addEventListener('abort', closeConnection);
    try {
      const database = await opening;
      // The caller has been told that the operation failed, so it must not start now.
      if (signal.aborted) throw new Error('it opened too late');
      return await runTransaction(database, mode, makeRequests);
    } catch (error) {
      closeConnection();
      throw error;
    }
  }

  /** Runs `makeRequests` in a transaction, and resolves with its return value once the transaction has committed. */
  async function transact<T>(mode: IDBTransactionMode, makeRequests: MakeRequests<T>): Promise<T> {
    try {
      return await withTimeout((signal) =>
        tryOnce(mode, makeRequests, signal).catch((error: unknown) => {
          // Every operation of a store is safe to repeat.
          if (isConnectionClosed(error) && !signal.aborted) return tryOnce(mode, makeRequests, signal);
          throw error;
        }),
      );
    } catch (cause) {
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

/** While Chromium is still clearing a site's data, it also closes the connections that are being opened. */
async function openDatabase(name: string): Promise<IDBDatabase> {
  for (let attempt = 1; ; attempt++) {
    try {
      return await requestOpen(name);
    } catch (error) {
      if (!isConnectionClosed(error) || attempt === MAX_OPEN_ATTEMPTS) throw error;
      await new Promise((resolve) => setTimeout(resolve, OPEN_RETRY_DELAY_MS));
    }
  }
}

function requestOpen(name: string): Promise<IDBDatabase> {
  return new Promise((resolve, reject) => {
    if (typeof indexedDB === 'undefined') {
      throw new Error('IndexedDB is not available in this environment. In a test, use memoryStore()');
    }
    const request = indexedDB.open(name, 1);
    request.onupgradeneeded = (): unknown => request.result.createObjectStore(STORE_NAME);
    request.onerror = (): void => reject(request.error);
    request.onsuccess = (): void => {
      const database = request.result;
      // Let another tab upgrade or delete the database. The next operation finds the connection closed, and reopens it.
      database.onversionchange = (): void => database.close();
      resolve(database);
    };
  });
}

function runTransaction<T>(database: IDBDatabase, mode: IDBTransactionMode, makeRequests: MakeRequests<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    const transaction = database.transaction(STORE_NAME, mode, { durability: 'strict' });
    const requests = makeRequests(transaction.objectStore(STORE_NAME));
    // An automatic commit waits for this page to handle the results. If the page were frozen before then, the open
    // transaction would block every other tab. The price is that the transaction can no longer be aborted, so a write
    // that has timed out may still be committed later.
    transaction.commit();
    const abort = (): void => {
      database.removeEventListener('close', abort);
      reject(transaction.error ?? new DOMException('the transaction was aborted', 'AbortError'));
    };
    // If Chromium closes the connection just as a transaction begins, that transaction fires no event at all.
    database.addEventListener('close', abort);
    transaction.onabort = abort;
    transaction.oncomplete = (): void => {
      database.removeEventListener('close', abort);
      resolve(requests);
    };
  });
}

function isConnectionClosed(error: unknown): boolean {
  return error instanceof DOMException && CLOSED_CONNECTION_ERRORS.includes(error.name);
}

/**
 * Rejects, and aborts the signal, if `operation` takes too long. It uses two timers in a row. When a frozen or blocked
 * page wakes, the first is overdue, and may fire before the event of an operation that finished long ago.
 */
function withTimeout<T>(operation: (signal: AbortSignal) => Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    const controller = new AbortController();
    const fail = (): void => {
      controller.abort();
      reject(new Error(`it did not respond within ${TIMEOUT_MS} ms, and may be blocked by another tab`));
    };
    let timer = setTimeout(() => (timer = setTimeout(fail, GRACE_MS)), TIMEOUT_MS - GRACE_MS);
    operation(controller.signal)
      .finally(() => clearTimeout(timer))
      .then(resolve, reject);
  });
}
