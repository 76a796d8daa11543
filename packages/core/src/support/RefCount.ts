/** Lets go of what was taken. A second call does nothing. */
export type Release = () => void;

/** Keeps something running for as long as anyone holds it. */
export class RefCount {
  readonly #start: () => Release;
  #stop: Release | undefined;
  #count = 0;

  /** `start` returns the means to stop. */
  constructor(start: () => Release) {
    this.#start = start;
  }

  get held(): boolean {
    return this.#count > 0;
  }

  retain(): Release {
    if (this.#count++ === 0) this.#stop = this.#start();
    let released = false;
    return () => {
      if (released) return;
      released = true;
      if (--this.#count === 0) this.#stop?.();
    };
  }
}
