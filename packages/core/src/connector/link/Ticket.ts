import { SocketError } from '../definitions/SocketError.js';
import type { AbortOptions } from '../definitions/types.js';
import type { Socket } from './Socket.js';

export const TICKET = /* @__PURE__ */ Symbol.for('rx-socket-connector.ticket');

/** What `send()` takes from the layers above. A ticket rides in the options, so it passes a user's own `send()` too. */
export interface SendOptions extends AbortOptions {
  readonly [TICKET]?: Ticket;
}

/** Follows one message to the socket that takes it, and can withdraw it until then. It costs far less than a signal. */
export class Ticket {
  readonly options: SendOptions = { [TICKET]: this };
  /** The only socket that may take the message or, once it is `taken`, the one that did. */
  socket: Socket | undefined;
  taken = false;
  /** Set by a sender who must know if this was the message that the far end found too big. */
  measured = false;
  /** Set by the queue in which the message waits. */
  onWithdraw: ((reason: SocketError) => void) | undefined;
  #withdrawn: SocketError | undefined;

  constructor(only?: Socket) {
    this.socket = only;
  }

  /** Why the message must no longer be sent, if it must not. */
  get expired(): SocketError | undefined {
    return this.#withdrawn ?? this.socket?.cause;
  }

  takeOn(socket: Socket): void {
    this.socket ??= socket;
    this.taken = true;
  }

  withdraw(): void {
    this.#withdrawn = new SocketError('DISPOSED', 'The message was withdrawn');
    this.onWithdraw?.(this.#withdrawn);
  }
}
