import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { Redis } from 'ioredis';
import type { CallContext } from 'rx-socket-connector';
import { type ChatMessage, chatMessage } from './api.js';
import { historyGone, type Log } from './Log.js';
import { type Entry, PAGE_SIZE, Recent } from './Recent.js';

const STREAM = '{chat}:log';
const BEFORE_ALL = '0-0';
const CACHED_ENTRIES = 10_000;
/** A client that repeats a message after longer than this doubles it. */
const REMEMBER_SECONDS = 24 * 60 * 60;
/** What Redis answers while it fails over or starts up. */
const PASSING_ERROR = /\b(READONLY|UNBLOCKED|LOADING|MASTERDOWN|NOREPLICAS|TRYAGAIN)\b/;
const RETRY_MS = 200;

/** One script, so that no crash and no other server can come between the duplicate check and the append. */
const APPEND_ONCE = `
  local cursor = redis.call('GET', KEYS[2])
  if cursor then return cursor end
  cursor = redis.call('XADD', KEYS[1], 'MAXLEN', ARGV[1], '*', 'message', ARGV[3])
  redis.call('SET', KEYS[2], cursor, 'EX', ARGV[2])
  return cursor`;

/**
 * A log in a Redis Stream, whose entry ids are the cursors. It holds two connections however many clients there are:
 * one for commands, and one that waits for new entries. Readers that are up to date are served from memory.
 */
export class RedisLog implements Log {
  readonly recent = new Recent(CACHED_ENTRIES, BEFORE_ALL);
  readonly #commands: Redis;
  readonly #waiter: Redis;
  readonly #history: number;
  /** Each sender's latest append, while it is under way. */
  readonly #appending = new Map<string, Promise<unknown>>();

  constructor(url: string, history: number) {
    // Commands wait out an outage. After a failover the same name may lead to the new primary, so dial it afresh.
    const reconnectOnError = ({ message }: Error): boolean => message.includes('READONLY');
    this.#commands = new Redis(url, { maxRetriesPerRequest: null, reconnectOnError });
    this.#commands.on('error', (error) => console.error(`Redis: ${error.message}`));
    this.#waiter = this.#commands.duplicate().on('error', () => undefined);
    this.#history = history;
    void this.#tail();
  }

  /**
   * Each server appends a sender's messages one after another, so that order is kept whichever server gets there first,
   * and however often one has to be tried.
   */
  readonly append = (message: ChatMessage, { messageId = randomUUID(), signal }: CallContext): Promise<string> => {
    const { from } = message;
    const seen = `{chat}:seen:${JSON.stringify([from, messageId])}`;
    const values = [this.#history, REMEMBER_SECONDS, JSON.stringify(message)];
    const append = (): Promise<unknown> =>
      persist(() => this.#commands.eval(APPEND_ONCE, 2, STREAM, seen, ...values), signal);
    const appending = this.#appending.get(from)?.then(append, append) ?? append();
    this.#appending.set(from, appending);
    return appending.then(String).finally(() => {
      if (this.#appending.get(from) === appending) this.#appending.delete(from);
    });
  };

  async page(after: string | undefined, signal: AbortSignal): Promise<Entry[]> {
    const entries =
      (after === undefined ? undefined : this.recent.page(after)) ?? (await persist(() => this.#read(after), signal));
    if (!entries) throw historyGone();
    return entries;
  }

  /** Reads from the cursor's own entry: if that has been trimmed, later ones may have been too. */
  async #read(after: string | undefined): Promise<Entry[] | undefined> {
    if (after !== undefined && !/^\d{1,18}-\d{1,18}$/.test(after)) return undefined;
    const rows = await this.#commands.xrange(STREAM, after ?? '-', '+', 'COUNT', PAGE_SIZE);
    if (after !== undefined && rows.shift()?.[0] !== after) return undefined;
    return rows.map(([cursor, [, json = '']]) => ({ cursor, message: chatMessage.parse(JSON.parse(json)) }));
  }

  /** It starts each round from the last entry that it has, so a failure of any kind misses nothing. */
  async #tail(): Promise<void> {
    for (;;) await this.#catchUp().catch(logAndWait);
  }

  async #catchUp(): Promise<void> {
    const entries = await this.#read(this.recent.newest);
    for (const entry of entries ?? []) this.recent.add(entry);
    if (!entries) {
      const [last] = await this.#commands.xrevrange(STREAM, '+', '-', 'COUNT', 1);
      this.recent.restartAt(last?.[0] ?? BEFORE_ALL);
    }
    await this.#waiter.xread('COUNT', 1, 'BLOCK', 0, 'STREAMS', STREAM, this.recent.newest);
  }
}

/** Runs a command until Redis is fit to serve it, or the caller has gone. */
async function persist<T>(command: () => Promise<T>, signal: AbortSignal): Promise<T> {
  for (;;) {
    signal.throwIfAborted();
    try {
      return await command();
    } catch (error) {
      if (!PASSING_ERROR.test(String(error))) throw error;
      await logAndWait(error);
    }
  }
}

function logAndWait(error: unknown): Promise<void> {
  console.error(`Redis: ${String(error)}; trying again`);
  return sleep(RETRY_MS);
}
