import type { Release } from './RefCount.js';
import { runGuarded } from './runGuarded.js';

/** How long something lasts. An RxJS subscriber is one. */
export interface Lifetime {
  readonly closed: boolean;
  /** `release` runs at the end, or at once if that has been. */
  add(release: Release): void;
}

/** A lifetime that we end ourselves. A `Subscription` is three times the size, and each of a server's sockets has four. */
export class Scope implements Lifetime {
  closed = false;
  #releases: readonly Release[] | undefined;

  add(release: Release): void {
    if (this.closed) release();
    else this.#releases = this.#releases?.concat(release) ?? [release];
  }

  close(): void {
    const releases = this.#releases ?? [];
    this.closed = true;
    this.#releases = undefined;
    for (const release of releases) runGuarded(release, undefined);
  }
}
