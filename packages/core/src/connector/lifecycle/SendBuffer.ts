import { abortReasonOf } from '../../support/abort.js';
import { MAX_HELD_BYTES } from '../../support/estimateSize.js';
import { LinkedList, type ListNode } from '../../support/LinkedList.js';
import { onAbort } from '../../support/onAbort.js';
import { type Deferred, markHandled, noop } from '../../support/promises.js';
import type { Release } from '../../support/RefCount.js';
import { byteLength } from '../definitions/frames.js';
import { SocketError } from '../definitions/SocketError.js';
import type { WebSocketMessage } from '../definitions/types.js';
import type { SendHandle } from '../link/SendHandle.js';
import type { ManagedSocket } from '../socket/ManagedSocket.js';

/** A buffered message takes about this much memory beyond its bytes, so the number of messages is limited too. */
const MESSAGE_OVERHEAD_BYTES = 512;
const MIN_MESSAGE_LIMIT = 65_536;
const MAX_MESSAGE_LIMIT = 1_000_000;

interface OutgoingMessage {
  readonly frame: WebSocketMessage;
  readonly bytes: number;
  readonly handle: SendHandle | undefined;
  readonly onRemoved: () => void;
}

interface BufferedMessage extends OutgoingMessage, Deferred<void> {
  stopWatchingSignal: Release;
}

/**
 * Holds messages, in call order, while there is no socket or the socket is backed up.
 *
 * A caller of `send()` can handle `BUFFER_FULL` by slowing down. That does not work for the responses and stream items
 * that the remote end has requested, because a handler has already produced them. So responses and items are counted
 * separately, and up to 64 MiB of them may wait however small `sendBufferBytes` is.
 */
export class SendBuffer {
  readonly #messages = new LinkedList<BufferedMessage>();
  readonly #maxBytes: number;
  readonly #maxMessages: number;
  readonly #bytes = { response: 0, other: 0 };

  constructor(maxBytes: number) {
    const messages = Math.floor(maxBytes / MESSAGE_OVERHEAD_BYTES);
    this.#maxBytes = maxBytes;
    this.#maxMessages = Math.min(Math.max(messages, MIN_MESSAGE_LIMIT), MAX_MESSAGE_LIMIT);
  }

  get size(): number {
    return this.#messages.size;
  }

  /** Returns the number of bytes that a frame counts for, or throws `BUFFER_FULL` if it does not fit. */
  checkRoomFor(frame: WebSocketMessage, handle: SendHandle | undefined): number {
    const bytes = byteLength(frame) || 1;
    const category = categoryOf(handle);
    const tooMany = this.size >= this.#maxMessages;
    const maxTotal = category === 'response' ? Math.max(this.#maxBytes, MAX_HELD_BYTES) : this.#maxBytes;
    if (tooMany || bytes > this.#maxBytes || this.#bytes[category] + bytes > maxTotal) {
      const limit = tooMany ? `${this.#maxMessages} messages` : `sendBufferBytes is ${this.#maxBytes}`;
      throw new SocketError('BUFFER_FULL', `The send buffer is full (${limit})`);
    }
    return bytes;
  }

  /**
   * Call `checkRoomFor` first. The promise settles, and `onRemoved` is called, when the message is written or rejected.
   */
  add({ frame, bytes, handle, onRemoved }: OutgoingMessage, signal: AbortSignal | undefined): Promise<void> {
    this.#bytes[categoryOf(handle)] += bytes;
    return markHandled(
      new Promise((resolve, reject) => {
        const node = this.#messages.add({ frame, bytes, handle, onRemoved, resolve, reject, stopWatchingSignal: noop });
        if (signal) node.value.stopWatchingSignal = onAbort(signal, () => this.#reject(node, abortReasonOf(signal)));
        if (handle?.kind === 'single') handle.onWithdraw = (reason): void => this.#reject(node, reason);
      }),
    );
  }

  /** Writes messages for as long as the socket accepts them. */
  flush(socket: ManagedSocket): void {
    while (socket.writable && this.#messages.first) {
      const { frame, handle, onRemoved, resolve, reject } = this.#remove(this.#messages.first);
      const pending = socket.write(frame, handle);
      if (pending) pending.then(resolve, reject);
      else resolve();
      onRemoved();
    }
  }

  rejectAll(error: SocketError): void {
    while (this.#messages.first) this.#reject(this.#messages.first, error);
  }

  /** Rejects the messages that were pinned to a socket that has ended. */
  rejectPinnedToEndedSocket(): void {
    let node = this.#messages.first;
    while (node) {
      const { next } = node;
      const reason = node.value.handle?.cancelReason;
      if (reason) this.#reject(node, reason);
      node = next;
    }
  }

  #reject(node: ListNode<BufferedMessage>, error: unknown): void {
    if (node.removed) return;
    const { reject, onRemoved } = this.#remove(node);
    reject(error);
    onRemoved();
  }

  #remove(node: ListNode<BufferedMessage>): BufferedMessage {
    this.#messages.remove(node);
    this.#bytes[categoryOf(node.value.handle)] -= node.value.bytes;
    node.value.stopWatchingSignal();
    return node.value;
  }
}

function categoryOf(handle: SendHandle | undefined): 'response' | 'other' {
  return handle?.kind === 'reply' || handle?.kind === 'item' ? 'response' : 'other';
}
