import { SocketError } from '../definitions/SocketError.js';
import type { AbortOptions } from '../definitions/types.js';
import type { Socket } from './Socket.js';

const TICKET = /* @__PURE__ */ Symbol.for('rx-socket-connector.ticket');

/** The ticket among a send's options, if the send comes from the layers above. */
export function sendHandleIn(
  options: (AbortOptions & { readonly [TICKET]?: SendHandle }) | undefined,
): SendHandle | undefined {
  return options?.[TICKET];
}

/**
 * Follows one message to the socket that takes it, and can withdraw it until then. It is given to `send()` as the
 * options, so that it passes through a subclass's own `send()`.
 */
export class SendHandle implements AbortOptions {
  /** Survives a copy of the options. */
  readonly [TICKET] = this;
  /** The only socket that may take the message or, once it is `taken`, the one that did. */
  socket: Socket | undefined;
  written = false;
  /** An answer that waits holds up the reading of an accepted socket. An enqueued call may be blamed for a 1009. */
  readonly kind: 'answer' | 'enqueued' | undefined;
  /** Set by the queue in which the message waits. */
  onWithdraw: ((reason: SocketError) => void) | undefined;
  /** Set by a sender that needs to know the order in which its messages leave. */
  onSending: (() => void) | undefined;
  #withdrawn: SocketError | undefined;
  #controller: AbortController | undefined;

  constructor(only?: Socket, kind?: SendHandle['kind']) {
    this.socket = only;
    this.kind = kind;
  }

  /** Why the message must no longer be sent, if it must not. */
  get expired(): SocketError | undefined {
    return this.#withdrawn ?? this.socket?.cause;
  }

  /** For code that knows nothing of tickets. It costs more than a call does, so ours never asks for it. */
  get signal(): AbortSignal {
    // A request has a ticket to itself, and withdraws it when its socket ends.
    const isShared = this.kind === 'answer' || this === this.socket?.pinned;
    return isShared && this.socket ? this.socket.signal : (this.#controller ??= new AbortController()).signal;
  }

  markWritten(socket: Socket): void {
    this.socket ??= socket;
    this.written = true;
    this.markSending();
  }

  /** A socket is taking it, or a link that is not ours is, so a reply may come from now on. */
  markSending(): void {
    const { onSending: onLeave } = this;
    this.onSending = undefined;
    onLeave?.();
  }

  withdraw(): void {
    this.#withdrawn = new SocketError('DISPOSED', 'The message was withdrawn');
    this.onWithdraw?.(this.#withdrawn);
    this.#controller?.abort(this.#withdrawn);
  }
}
