import type { CloseMessage } from './controlMessages.js';

/** The remote end's socket number while it has no open socket, or if it is a legacy end. Matches no real number. */
const UNKNOWN = Infinity;

/**
 * Tracks which socket each message on a port belongs to.
 *
 * One port carries a series of sockets, and messages from an earlier socket can still be in transit when the next one
 * opens. Without numbers, an old `close` would end the new socket, and a frame meant for the old socket (perhaps for a
 * user who has since logged out) would be delivered on the new one.
 *
 * Each end numbers its sockets from 1, and puts the number in its `open` and `close` messages. When the numbers differ,
 * both ends adopt the higher one. A legacy remote end sends no numbers, so its `close` is judged by its timestamp.
 */
export class SocketNumbering {
  /** The number of our open socket, or of the next socket if none is open. */
  current = 1;
  /** Whether an `open` or a frame has ever arrived from the remote end. */
  remoteSeen = false;
  /** The number in the remote end's latest `open`. The frames that follow that message belong to this socket. */
  #remote = UNKNOWN;
  /** The number of the latest socket that both ends had open and that we closed, or 0. */
  #lastClosed = 0;
  #openedAt = 0;

  /** Whether the remote end has announced a numbered socket and not yet closed it. Never true for a legacy end. */
  get remoteIsNumbered(): boolean {
    return this.#remote < UNKNOWN;
  }

  /** Whether incoming frames belong to a socket that we have closed. They were sent before our `close` arrived. */
  get framesAreStale(): boolean {
    return this.#remote === this.#lastClosed;
  }

  onLocalOpen(): void {
    this.#openedAt = Date.now();
  }

  /** Moves on to the next number, and returns the fields for the `close` message of the socket that we have closed. */
  onLocalClose(): Pick<CloseMessage, 'socket' | 'alone'> {
    const alone = this.#remote !== this.current;
    if (!alone) this.#lastClosed = this.current;
    return { socket: this.current++, alone };
  }

  /** Returns whether the two ends' numbers differed, in which case the remote end needs to be sent our number. */
  syncWithRemoteOpen(socket: number | undefined): boolean {
    this.remoteSeen = true;
    this.#remote = socket ?? UNKNOWN;
    if (socket === undefined || socket === this.current) return false;
    this.current = Math.max(this.current, socket);
    return true;
  }

  /**
   * Returns whether the message ends our current socket. A `close` for an earlier socket does not, unless it is final.
   * Such a message was either queued while we were not listening, or sent while our own `close` was in transit.
   */
  applyRemoteClose({ socket, final, at }: CloseMessage): boolean {
    this.#remote = UNKNOWN;
    // A new connector on the remote end will number its sockets from 1 again, and its frames must not look stale.
    if (final) this.#lastClosed = 0;
    const isForEarlierSocket = socket === undefined ? at < this.#openedAt : socket < this.current;
    if (isForEarlierSocket && !final) return false;
    this.current = Math.max(this.current, socket ?? 0) + 1;
    return true;
  }
}
