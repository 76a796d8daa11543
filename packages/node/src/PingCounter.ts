import { MAX_UNREAD_PONGS } from './wsLimits.js';

/** By default, `ws` destroys a socket when it has 60 pongs that it could not yet write. */
const MAX_UNANSWERED_PINGS = 48;
/** This much data with no pong in it shows that the remote end's pongs are waiting behind its own messages. */
const MIN_BYTES_WITHOUT_PONG = 128 * 1024;

/** Counts the pings that have not been answered yet, in each direction. */
export class PingCounter {
  /** Set this whenever a message is sent. */
  sentMessage = false;
  /** Add each incoming chunk to this. */
  bytesSincePong = 0;
  #pingsSincePong = 0;
  #unreadPongs = 0;
  #bufferedAtLastPing = 0;

  /**
   * Counts an outgoing ping, or returns false if it should be left out.
   *
   * The heartbeat mixes pings into an upload. If the remote end is sending a large message meanwhile, its pongs pile up
   * behind that message, and a remote `ws` would end the socket. The incoming message already shows that it is alive.
   */
  beforePing(): boolean {
    const arePongsStuck = this.#pingsSincePong >= MAX_UNANSWERED_PINGS && this.bytesSincePong >= MIN_BYTES_WITHOUT_PONG;
    const isInUpload = this.sentMessage;
    this.sentMessage = false;
    if (arePongsStuck && isInUpload) return false;
    this.#pingsSincePong++;
    return true;
  }

  onPong(): void {
    this.#pingsSincePong = 0;
    this.bytesSincePong = 0;
  }

  /**
   * Counts an incoming ping, and returns false if the remote end has left too many pongs unread. `ws` does not say
   * how many pongs are unsent, so this estimates it. The count goes up by one if more data is unsent than at the
   * previous ping, and otherwise returns to zero.
   */
  onPing(bufferedAmount: number): boolean {
    this.#unreadPongs = bufferedAmount > this.#bufferedAtLastPing ? this.#unreadPongs + 1 : 0;
    this.#bufferedAtLastPing = bufferedAmount;
    return this.#unreadPongs <= MAX_UNREAD_PONGS;
  }
}
