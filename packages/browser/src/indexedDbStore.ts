import { type OutboxStore, SocketError } from 'rx-socket-connector';

const ENTRIES = 'entries';
/** An open that waits behind another tab's blocked upgrade or deletion raises no event. */
const OPENING_MS = 5000;

/** An outbox's store, in the IndexedDB database of that name. It opens on first use, and each write is a durable commit. */
export function indexedDbStore(name: string): OutboxStore {
  if (typeof name !== 'string' || !name) throw new TypeError('name must be a string, and not empty');
  let opening: Promise<IDBDatabase> | undefined;

  /** Gives what `use` gave, once its requests have been committed. */
  async function transact<T>(mode: IDBTransactionMode, use: (entries: IDBObjectStore) => T): Promise<T> {
    try {
      const database = await (opening ??= open(name, () => (opening = undefined)));
      const transaction = begin(database, mode);
      const requests = use(transaction.objectStore(ENTRIES));
      // Otherwise it would wait for this page, and a page that froze meanwhile would stop every tab.
      transaction.commit();
      await new Promise((resolve, reject) => {
        transaction.oncomplete = resolve;
        transaction.onabort = (): void => reject(transaction.error ?? new Error('the transaction was aborted'));
      });
      return requests;
    } catch (cause) {
      void opening?.then(
        (database) => database.close(),
        () => undefined,
      );
      opening = undefined;
      const why = cause instanceof Error ? cause.message || cause.name : String(cause);
      throw new SocketError('STORE_FAILED', `The IndexedDB database "${name}" failed: ${why}`, { cause });
    }
  }

  return {
    name,
    async list() {
      const [keys, texts] = await transact('readonly', (entries) => [entries.getAllKeys(), entries.getAll()] as const);
      // The outbox reports what is not a text.
      return keys.result.map((key, index) => [key as string, texts.result[index] as string]);
    },
    get: async (key) => (await transact('readonly', (entries) => entries.get(key))).result as string | undefined,
    put: async (key, text) => void (await transact('readwrite', (entries) => entries.put(text, key))),
    delete: async (key) => void (await transact('readwrite', (entries) => entries.delete(key))),
  };
}

/** `onClose` hears when it has made way for another tab's upgrade or deletion. */
function open(name: string, onClose: () => void): Promise<IDBDatabase> {
  return new Promise((resolve, reject) => {
    if (typeof indexedDB === 'undefined') throw new Error('there is no IndexedDB here');
    const request = indexedDB.open(name, 1);
    let late = false;
    const patience = setTimeout(() => {
      late = true;
      reject(new Error(`it did not open within ${OPENING_MS} ms, and may be blocked by another tab`));
    }, OPENING_MS);
    request.onupgradeneeded = (): unknown => request.result.createObjectStore(ENTRIES);
    request.onerror = (): void => {
      clearTimeout(patience);
      reject(request.error);
    };
    request.onsuccess = (): void => {
      const database = request.result;
      clearTimeout(patience);
      if (late) return database.close();
      database.onversionchange = (): void => {
        database.close();
        onClose();
      };
      resolve(database);
    };
  });
}

function begin(database: IDBDatabase, mode: IDBTransactionMode): IDBTransaction {
  try {
    return database.transaction(ENTRIES, mode, { durability: 'strict' });
  } catch (cause) {
    const closed = cause instanceof DOMException && cause.name === 'InvalidStateError';
    throw closed ? new Error('the browser has closed it, as it does when it evicts one', { cause }) : cause;
  }
}
