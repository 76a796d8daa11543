/** Undoes a `retain()`, a subscription or a registration. Calling it again does nothing. */
export type Release = () => void;

/** A reference count: how many users currently need something to keep running. */
export class RefCount {
  count = 0;
  readonly #onChange: (inUse: boolean) => void;

  /** `onChange` is called when the count rises from zero, and when it falls to zero. */
  constructor(onChange: (inUse: boolean) => void) {
    this.#onChange = onChange;
  }

  retain(): Release {
    if (this.count++ === 0) this.#onChange(true);
    let released = false;
    return () => {
      if (released) return;
      released = true;
      if (--this.count === 0) this.#onChange(false);
    };
  }
}
