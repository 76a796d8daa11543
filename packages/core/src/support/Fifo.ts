interface Cell<T> {
  readonly item: T;
  next: Cell<T> | undefined;
}

/** A queue whose `shift` takes constant time, where an array's takes linear time once it is long. Empty, it holds nothing. */
export class Fifo<T> {
  size = 0;
  #first: Cell<T> | undefined;
  #last: Cell<T> | undefined;

  push(item: T): void {
    const cell = { item, next: undefined };
    if (this.#last) this.#last.next = cell;
    else this.#first = cell;
    this.#last = cell;
    this.size++;
  }

  shift(): T | undefined {
    const cell = this.#first;
    if (!cell) return undefined;
    this.#first = cell.next;
    // Or one old cell would carry all that follow it through the garbage collector's quick passes.
    cell.next = undefined;
    if (--this.size === 0) this.#last = undefined;
    return cell.item;
  }
}
