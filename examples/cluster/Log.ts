import { type Cursored, type Handler, RpcError, withCursor } from 'rx-socket-connector';
import { type ChatMessage, HISTORY_GONE } from './api.js';
import type { Entry, Recent } from './Recent.js';

/** The chat's messages, in the one order that everybody sees. */
export interface Log {
  readonly recent: Recent;
  /** Appends a message, unless its `messageId` has been seen, and gives its cursor. */
  readonly append: Handler<ChatMessage, string>;
  /** Some of the entries that follow a cursor, or the oldest. Throws if it cannot be sure that none is missing. */
  page(after: string | undefined, signal: AbortSignal): Entry[] | Promise<Entry[]>;
}

export function historyGone(): RpcError {
  return new RpcError(HISTORY_GONE, 'That cursor is not in the history any more, so messages may have been missed');
}

/** A generator, so that a slow reader just falls behind in the log, and nothing piles up for it. */
export async function* follow(
  log: Log,
  after: string | undefined,
  signal: AbortSignal,
): AsyncGenerator<Cursored<ChatMessage>> {
  while (!signal.aborted) {
    const { newest } = log.recent;
    const entries = await log.page(after, signal);
    for (const { cursor, message } of entries) yield withCursor((after = cursor), message);
    if (!entries.length && newest === log.recent.newest) await log.recent.changed(signal);
  }
}
