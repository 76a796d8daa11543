import { type Batcher, type Link, SendHandle, type Socket } from '../../connector/index.js';
import { afterMicrotasks } from '../../support/afterMicrotasks.js';
import { NEXT } from '../wire.js';
import type { StreamWriter } from './StreamWriter.js';

const MESSAGE_START = `{"jsonrpc":"2.0","method":"${NEXT}","params":`;
/** The longest time for which a pack collects items. A busy source could otherwise delay it without limit. */
const MAX_COLLECTING_MS = 4;

type BatchedStream = Pick<StreamWriter, 'pauseUntil'>;

/** Collects the items that one socket's streams have ready at the same time, and sends them as one message: a pack. */
export class ItemBatcher implements Batcher {
  readonly #frames: Link<string, unknown>;
  readonly #socket: Socket;
  /** The streams that have an item in the current pack. */
  readonly #streams = new Set<BatchedStream>();
  #items: string[] = [];
  #length = 0;
  /** The smallest `maxPackBytes` of those streams. */
  #maxBytes = Infinity;
  #startedAt = 0;
  #flushScheduled = false;
  /** The total length of our packs that are in the send buffer. */
  #bufferedLength = 0;

  constructor(frames: Link<string, unknown>, socket: Socket) {
    this.#frames = frames;
    this.#socket = socket;
  }

  /** Sends the current pack if `item` might not fit into it. A UTF-16 code unit takes at most three bytes. */
  makeRoomFor(item: string, maxPackBytes: number): void {
    const length = MESSAGE_START.length + this.#length + item.length + '[]}'.length;
    if (length * 3 > Math.min(maxPackBytes, this.#maxBytes)) this.flush();
  }

  /** `item` is the JSON text of one `rpc.next` message's params. */
  add(item: string, maxPackBytes: number, stream: BatchedStream): void {
    if (!this.#items.length) this.#startPack();
    this.#items.push(item);
    this.#streams.add(stream);
    this.#length += item.length + ','.length;
    this.#maxBytes = Math.min(this.#maxBytes, maxPackBytes);
    // Once a whole pack is waiting in the send buffer, items are sent singly. Each stream then pauses after one item.
    const isBackedUp = this.#bufferedLength >= this.#maxBytes;
    if (isBackedUp || Date.now() - this.#startedAt > MAX_COLLECTING_MS) this.flush();
  }

  flush(): void {
    const items = this.#items;
    if (!items.length) return;
    const streams = [...this.#streams];
    this.#items = [];
    this.#streams.clear();
    this.#length = 0;
    this.#maxBytes = Infinity;
    const params = items.length > 1 ? `[${items.join()}]` : items[0];
    const message = `${MESSAGE_START}${params}}`;
    const pending = this.#frames.write(message, new SendHandle(this.#socket, 'item'));
    if (!pending) return;
    const onSettled = (): void => void (this.#bufferedLength -= message.length);
    this.#bufferedLength += message.length;
    pending.then(onSettled, onSettled);
    // If a stream sent more now and this pack then failed, its reader would see a gap.
    for (const stream of streams) stream.pauseUntil(pending);
  }

  #startPack(): void {
    this.#socket.setBatcher(this);
    this.#startedAt = Date.now();
    if (!this.#flushScheduled) this.#flushWhenItemsStop(1);
  }

  /**
   * An async iterable that has its next item ready yields it within a few microtasks. If none comes, the pack is sent.
   */
  #flushWhenItemsStop(itemCount: number): void {
    this.#flushScheduled = true;
    afterMicrotasks(() => {
      if (this.#items.length && this.#items.length !== itemCount) return this.#flushWhenItemsStop(this.#items.length);
      this.#flushScheduled = false;
      this.flush();
    });
  }
}
