import { estimateSize, MAX_HELD_BYTES } from '../../support/estimateSize.js';
import { Queue } from '../../support/Queue.js';

/** A socket's streams share this many times `streamBuffer`. */
const SHARED_BUFFERS = 4;
/** An item's place in the queue, which is more than a small number weighs. */
const PLACE_WEIGHT = 8;

/** The items that a served Observable has emitted, and that cannot be sent yet. */
export class Backlog {
  weight = 0;
  /** How many of them the reader has no credit for, as last counted. */
  lead = 0;
  readonly overflow: (why: string) => void;
  readonly #items = new Queue<unknown>();
  readonly #weights = new Queue<number>();

  /** `overflow` fails the stream, which must then remove its backlog. */
  constructor(overflow: (why: string) => void) {
    this.overflow = overflow;
  }

  get size(): number {
    return this.#items.size;
  }

  push(item: unknown): void {
    const weight = estimateSize(item) + PLACE_WEIGHT;
    this.#items.push(item);
    this.#weights.push(weight);
    this.weight += weight;
  }

  shift(): unknown {
    this.weight -= this.#weights.shift() ?? 0;
    return this.#items.shift();
  }
}

/** The backlogs of one socket's streams. When together they hold too much, the fullest fails. */
export class Backlogs {
  weight = 0;
  /** Each with the weight at which it was last counted. */
  readonly #counted = new Map<Backlog, number>();
  readonly #isSocketFull: () => boolean;
  #lead = 0;

  constructor(isSocketFull: () => boolean) {
    this.#isSocketFull = isSocketFull;
  }

  /** Call after each change to a backlog, or to the credit that covers a part of it. */
  count(backlog: Backlog, credit: number): void {
    const lead = Math.max(0, backlog.size - credit);
    this.#lead += lead - backlog.lead;
    this.weight += backlog.weight - (this.#counted.get(backlog) ?? 0);
    backlog.lead = lead;
    this.#counted.set(backlog, backlog.weight);
  }

  remove(backlog: Backlog): void {
    const weight = this.#counted.get(backlog);
    if (weight === undefined) return;
    this.#counted.delete(backlog);
    this.#lead -= backlog.lead;
    this.weight -= weight;
  }

  enforce(backlog: Backlog, streamBuffer: number): void {
    if (backlog.lead > streamBuffer) {
      backlog.overflow(`The stream outran its reader by more than streamBuffer (${streamBuffer})`);
    } else if (this.#lead > SHARED_BUFFERS * streamBuffer) {
      const why = `This socket's streams outran their readers by more than ${SHARED_BUFFERS} times streamBuffer`;
      this.#fullest(backlog, 'lead').overflow(`${why} (${streamBuffer})`);
    } else if (this.weight > MAX_HELD_BYTES / 4 && this.#isSocketFull()) {
      // Streams that hold little are not to blame when calls have filled the socket.
      this.#fullest(backlog, 'weight').overflow('The work of this socket holds 64 MiB, and this stream the most');
    }
  }

  #fullest(fullest: Backlog, measure: 'lead' | 'weight'): Backlog {
    for (const other of this.#counted.keys()) if (other[measure] > fullest[measure]) fullest = other;
    return fullest;
  }
}
