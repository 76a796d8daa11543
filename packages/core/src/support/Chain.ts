/** A place in a {@link Chain}. */
export interface ChainLink<T> {
  readonly value: T;
  /** Counts up from 1 in order of arrival. */
  readonly serial: number;
  removed: boolean;
  previous: ChainLink<T> | undefined;
  next: ChainLink<T> | undefined;
}

/** A list that adds, and removes from anywhere, in constant time. */
export class Chain<T> {
  first: ChainLink<T> | undefined;
  last: ChainLink<T> | undefined;
  size = 0;
  /** The serial of the newest link. */
  added = 0;

  add(value: T): ChainLink<T> {
    const link: ChainLink<T> = { value, serial: ++this.added, removed: false, previous: this.last, next: undefined };
    if (this.last) this.last.next = link;
    else this.first = link;
    this.size++;
    return (this.last = link);
  }

  remove(link: ChainLink<T>): void {
    this.removeDuringWalk(link);
    // Or one old link would carry all that follow it through the garbage collector's quick passes.
    link.next = undefined;
  }

  /** The link keeps its `next`, so that a walk that is standing on it can go on. */
  removeDuringWalk(link: ChainLink<T>): void {
    if (link.removed) return;
    const { previous, next } = link;
    if (previous) previous.next = next;
    else this.first = next;
    if (next) next.previous = previous;
    else this.last = previous;
    link.removed = true;
    link.previous = undefined;
    this.size--;
  }
}
