import { SocketError } from '../definitions/SocketError.js';
import type { AbortOptions } from '../definitions/types.js';
import type { Socket } from './Socket.js';

const HANDLE = /* @__PURE__ */ Symbol.for('rx-socket-connector.sendHandle');

/** The handle in a send's options, if the message comes from one of our own layers. */
export function sendHandleIn(
  options: (AbortOptions & { readonly [HANDLE]?: SendHandle }) | undefined,
): SendHandle | undefined {
  return options?.[HANDLE];
}

/**
 * Tracks an outgoing message. It can pin the message to one socket, it records which socket the message was written
 * to, and it can withdraw the message until then.
 *
 * A handle is passed to `send()` as the options argument, so it also passes through a subclass's override of `send()`.
 */
export class SendHandle implements AbortOptions {
  /** Lets {@link sendHandleIn} find the handle even in a copy of the options. */
  readonly [HANDLE] = this;
  /** The socket that the message is pinned to, or the socket that it was written to. */
  socket: Socket | undefined;
  written = false;
  /**
   * A `single` handle tracks one message. A `reusable` handle only pins messages to a socket, and is never withdrawn.
   * `reply` and `item` handles are reusable too. They mark responses and stream items, which have a separate byte limit
   * in the {@link SendBuffer}. Replies also count towards {@link ReadBackpressure}.
   */
  readonly kind: 'single' | 'reusable' | 'reply' | 'item';
  /** Set by the buffer in which the message waits. */
  onWithdraw: ((reason: SocketError) => void) | undefined;
  /** Set by a sender that needs to know the order in which its messages go out. See `markSending()`. */
  onSending: (() => void) | undefined;
  #withdrawal: SocketError | undefined;
  #controller: AbortController | undefined;

  constructor(pinnedTo?: Socket, kind: SendHandle['kind'] = 'single') {
    this.socket = pinnedTo;
    this.kind = kind;
  }

  /** If the message was withdrawn or its socket has ended, the reason why it must not be sent. */
  get cancelReason(): SocketError | undefined {
    return this.#withdrawal ?? this.socket?.cause;
  }

  /**
   * For the user's own `send()`, which knows only signals. Our code avoids it: a signal costs more than an RPC call.
   */
  get signal(): AbortSignal {
    if (this.kind !== 'single' && this.socket) return this.socket.signal;
    // The owner of a single handle withdraws it when its socket ends.
    return (this.#controller ??= new AbortController()).signal;
  }

  /** Records that the message is being handed to a socket or to the user's link, so a reply may arrive from now on. */
  markSending(): void {
    const { onSending } = this;
    this.onSending = undefined;
    onSending?.();
  }

  markWritten(socket: Socket): void {
    this.socket ??= socket;
    this.written = true;
    this.markSending();
  }

  withdraw(): void {
    this.#withdrawal = new SocketError('DISPOSED', 'The message was withdrawn');
    this.onWithdraw?.(this.#withdrawal);
    this.#controller?.abort(this.#withdrawal);
  }
}
