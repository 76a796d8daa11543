/** A place in a {@link LinkedList}. */
export interface ListNode<T> {
  readonly value: T;
  /** Counts up from 1 in order of arrival. */
  readonly index: number;
  removed: boolean;
  previous: ListNode<T> | undefined;
  next: ListNode<T> | undefined;
}

/** A list that adds, and removes from anywhere, in constant time. */
export class LinkedList<T> {
  first: ListNode<T> | undefined;
  last: ListNode<T> | undefined;
  size = 0;
  /** The serial of the newest link. */
  lastIndex = 0;

  add(value: T): ListNode<T> {
    const link: ListNode<T> = { value, index: ++this.lastIndex, removed: false, previous: this.last, next: undefined };
    if (this.last) this.last.next = link;
    else this.first = link;
    this.size++;
    return (this.last = link);
  }

  remove(link: ListNode<T>): void {
    this.removeWhileIterating(link);
    // Or one old link would carry all that follow it through the garbage collector's quick passes.
    link.next = undefined;
  }

  /** The link keeps its `next`, so that a walk that is standing on it can go on. */
  removeWhileIterating(link: ListNode<T>): void {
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
