import { estimateSize, MAX_HELD_BYTES } from '../../support/estimateSize.js';
import { Queue } from '../../support/Queue.js';

/** All of a socket's streams together may run ahead by this many times `streamBuffer`. */
const SHARED_BUFFER_FACTOR = 4;
/** The cost of an item's slot in the queue. */
const SLOT_BYTES = 8;

/** The items that a served Observable has emitted, and that cannot be sent yet. */
export class Backlog {
  bytes = 0;
  /** How many of the items the reader had no credit for, when {@link StreamBacklogs} last counted. */
  uncredited = 0;
  /** Fails the stream, which then removes this backlog. */
  readonly onOverflow: (message: string) => void;
  readonly #items = new Queue<unknown>();
  readonly #itemBytes = new Queue<number>();

  constructor(onOverflow: (message: string) => void) {
    this.onOverflow = onOverflow;
  }

  get size(): number {
    return this.#items.size;
  }

  push(item: unknown): void {
    const bytes = estimateSize(item) + SLOT_BYTES;
    this.#items.push(item);
    this.#itemBytes.push(bytes);
    this.bytes += bytes;
  }

  shift(): unknown {
    this.bytes -= this.#itemBytes.shift() ?? 0;
    return this.#items.shift();
  }
}

/**
 * Adds up the backlogs of one socket's streams. When they hold too much together, the stream with the largest fails.
 */
export class StreamBacklogs {
  bytes = 0;
  /** Each backlog's size in bytes when it was last counted. */
  readonly #countedBytes = new Map<Backlog, number>();
  readonly #isSocketFull: () => boolean;
  #uncredited = 0;

  constructor(isSocketFull: () => boolean) {
    this.#isSocketFull = isSocketFull;
  }

  /** Updates the totals. Call this after each change to a backlog or to its reader's credit. */
  update(backlog: Backlog, credit: number): void {
    const uncredited = Math.max(0, backlog.size - credit);
    this.#uncredited += uncredited - backlog.uncredited;
    this.bytes += backlog.bytes - (this.#countedBytes.get(backlog) ?? 0);
    backlog.uncredited = uncredited;
    this.#countedBytes.set(backlog, backlog.bytes);
  }

  remove(backlog: Backlog): void {
    const bytes = this.#countedBytes.get(backlog);
    if (bytes === undefined) return;
    this.#countedBytes.delete(backlog);
    this.#uncredited -= backlog.uncredited;
    this.bytes -= bytes;
  }

  /** Fails one stream if a limit has been passed. Call this after `backlog` has grown. */
  enforceLimits(backlog: Backlog, streamBuffer: number): void {
    if (backlog.uncredited > streamBuffer) {
      backlog.onOverflow(`The stream outran its reader by more than streamBuffer (${streamBuffer})`);
    } else if (this.#uncredited > SHARED_BUFFER_FACTOR * streamBuffer) {
      const problem = `This socket's streams outran their readers by more than ${SHARED_BUFFER_FACTOR} times streamBuffer`;
      this.#largestBy('uncredited', backlog).onOverflow(`${problem} (${streamBuffer})`);
    } else if (this.bytes > MAX_HELD_BYTES / 4 && this.#isSocketFull()) {
      // If the backlogs are small, it is the calls that have filled the socket's quota, and no stream should fail.
      this.#largestBy('bytes', backlog).onOverflow(
        'The stream outran its reader, and this socket reached its 64 MiB limit',
      );
    }
  }

  #largestBy(measure: 'uncredited' | 'bytes', candidate: Backlog): Backlog {
    let largest = candidate;
    for (const other of this.#countedBytes.keys()) if (other[measure] > largest[measure]) largest = other;
    return largest;
  }
}
