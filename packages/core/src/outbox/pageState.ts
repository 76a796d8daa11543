import { sharedInstance } from '../support/sharedInstance.js';
import type { OutboxStore } from './types.js';

/** What an outbox passes on to the next one in the same page, for the same store and owner. */
export interface PageState {
  /** Resolves when the tasks of the disposed outboxes have finished. */
  unfinishedTasks: Promise<unknown> | undefined;
  /** The keys of removed records that may still be in the store. They must not be loaded again. */
  readonly keysToDelete: Set<string>;
  /** The keys of the entries that this page has recently stored, oldest first. */
  readonly storedKeys: Set<string>;
}

/** `name` identifies the store's name and the owner. */
export function pageStateOf(store: OutboxStore, name: string, globalScope: object): PageState {
  // Two calls of `indexedDbStore(name)` return different objects for the same data.
  const scope = store.name === undefined ? store : globalScope;
  const states = sharedInstance(scope, 'outboxPageStates', () => new Map<string, PageState>());
  const state = states.get(name) ?? { unfinishedTasks: undefined, keysToDelete: new Set(), storedKeys: new Set() };
  states.set(name, state);
  return state;
}
