import type { CloseNotice } from './controlMessages.js';

/**
 * Tells which socket a port's notices and frames belong to. Both ends count their sockets, and the higher count wins.
 * An older far end does not count, and is judged by its clock.
 */
export class SocketCount {
  /** The number of the open socket, or else of the next. */
  ours = 1;
  /** Whether the far end has ever said anything. */
  heard = false;
  /** That of the far end's latest open notice, and so of the frames that follow it. */
  #theirs = Infinity;
  /** The latest socket that both ends had open, and that we closed. */
  #left = 0;
  #openedAt = 0;

  get farEndCounts(): boolean {
    return this.#theirs < Infinity;
  }

  /** Whether a frame that comes now was sent before the far end had heard of our close. */
  get framesAreStale(): boolean {
    return this.#theirs === this.#left;
  }

  opened(): void {
    this.#openedAt = Date.now();
  }

  /** Notes that we have closed our socket, and says which it was. */
  closed(): Pick<CloseNotice, 'socket' | 'alone'> {
    const alone = this.#theirs !== this.ours;
    if (!alone) this.#left = this.ours;
    return { socket: this.ours++, alone };
  }

  /** Says whether the counts differed, so that the far end should be told ours. */
  farEndOpened(socket: number | undefined): boolean {
    this.heard = true;
    this.#theirs = socket ?? Infinity;
    if (socket === undefined || socket === this.ours) return false;
    this.ours = Math.max(this.ours, socket);
    return true;
  }

  /** Says whether the notice ends our socket. One about an earlier socket lay unread, or crossed our own. */
  farEndClosed({ socket, final, at }: CloseNotice): boolean {
    this.#theirs = Infinity;
    // Whoever takes the port over will count from 1.
    if (final) this.#left = 0;
    if (!final && (socket === undefined ? at < this.#openedAt : socket < this.ours)) return false;
    this.ours = Math.max(this.ours, socket ?? 0) + 1;
    return true;
  }
}
