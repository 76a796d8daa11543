import type { Link, Socket } from '../../connector/index.js';
import { afterMicrotasks } from '../../support/afterMicrotasks.js';
import { RESOLVED } from '../../support/promises.js';
import { NEXT } from '../wire.js';

const HEAD = `{"jsonrpc":"2.0","method":"${NEXT}","params":`;
/** A source that computes between its items never leaves a pause, and must not hold the first up for long. */
const LONGEST_GATHERING_MS = 4;

/** A stream, as its items' packer sees it. */
export interface PackedStream {
  /** The most that its reader takes in one message. */
  readonly packBytes: number;
  /** It must add nothing more until the socket has taken this, or a failure would leave a gap. */
  waitFor(sending: Promise<void>): void;
}

/** Gathers the items that one socket's streams have ready together, and sends them as one message. */
export class ItemBatcher {
  readonly #frames: Link<string, unknown>;
  readonly #socket: Socket;
  readonly #streams = new Set<PackedStream>();
  #items: string[] = [];
  #length = 0;
  #mostBytes = Infinity;
  #startedAt = 0;
  #watching = false;
  /** The length of what waits for the socket. Past a pack's worth items go alone, so that each stream adds only one. */
  #waiting = 0;

  constructor(frames: Link<string, unknown>, socket: Socket) {
    this.#frames = frames;
    this.#socket = socket;
  }

  /** Sends what has been gathered, if the item would not fit beside it. A UTF-16 unit takes three bytes at most. */
  makeRoom(item: string, { packBytes }: PackedStream): void {
    const length = HEAD.length + this.#length + item.length + '[]}'.length;
    if (length * 3 > Math.min(packBytes, this.#mostBytes)) this.flush();
  }

  /** `item` is the JSON of one `rpc.next`'s params. */
  add(item: string, stream: PackedStream): void {
    if (!this.#items.length) this.#start();
    this.#items.push(item);
    this.#streams.add(stream);
    this.#length += item.length + ','.length;
    this.#mostBytes = Math.min(this.#mostBytes, stream.packBytes);
    if (this.#waiting >= this.#mostBytes || Date.now() - this.#startedAt > LONGEST_GATHERING_MS) this.flush();
  }

  flush(): void {
    const items = this.#items;
    if (!items.length) return;
    const streams = [...this.#streams];
    this.#items = [];
    this.#streams.clear();
    this.#length = 0;
    this.#mostBytes = Infinity;
    const params = items.length > 1 ? `[${items.join()}]` : items[0];
    const message = `${HEAD}${params}}`;
    const sending = this.#frames.send(message, this.#socket.pinned);
    if (sending === RESOLVED) return;
    const settled = (): number => (this.#waiting -= message.length);
    this.#waiting += message.length;
    sending.then(settled, settled);
    for (const stream of streams) stream.waitFor(sending);
  }

  #start(): void {
    this.#socket.batcher?.flush();
    this.#socket.batcher = this;
    this.#startedAt = Date.now();
    if (!this.#watching) this.#flushAtPause(1);
  }

  /** An async iterable's next item is a few promise turns away, unless it has to wait for something. */
  #flushAtPause(seen: number): void {
    this.#watching = true;
    afterMicrotasks(
      () => true,
      () => {
        if (this.#items.length && this.#items.length !== seen) return this.#flushAtPause(this.#items.length);
        this.#watching = false;
        this.flush();
      },
    );
  }
}
