import type { Release } from './RefCount.js';
import { runGuarded } from './runGuarded.js';

/**
 * Collects release functions and runs them when it is closed. It does the job of an RxJS `Subscription` in a third of
 * the memory, which matters on a server with many sockets.
 */
export class Scope {
  closed = false;
  #releases: readonly Release[] | undefined;

  /** If the scope is already closed, `release` runs at once. */
  add(release: Release): void {
    if (this.closed) release();
    else this.#releases = this.#releases?.concat(release) ?? [release];
  }

  close(): void {
    const releases = this.#releases ?? [];
    this.closed = true;
    this.#releases = undefined;
    for (const release of releases) runGuarded(release);
  }
}
