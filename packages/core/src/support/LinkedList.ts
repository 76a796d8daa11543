export interface ListNode<T> {
  readonly value: T;
  /** Counts up from 1 in the order in which nodes were added. It does not change when others are removed. */
  readonly index: number;
  removed: boolean;
  previous: ListNode<T> | undefined;
  next: ListNode<T> | undefined;
}

/** A doubly linked list. Adding at the end and removing from anywhere both take constant time. */
export class LinkedList<T> {
  first: ListNode<T> | undefined;
  last: ListNode<T> | undefined;
  size = 0;
  /** The `index` of the most recently added node, even if that node has been removed. */
  lastIndex = 0;

  add(value: T): ListNode<T> {
    const node: ListNode<T> = { value, index: ++this.lastIndex, removed: false, previous: this.last, next: undefined };
    if (this.last) this.last.next = node;
    else this.first = node;
    this.last = node;
    this.size++;
    return node;
  }

  remove(node: ListNode<T>): void {
    this.removeWhileIterating(node);
    // This helps V8's garbage collector. An old, removed node would keep all later nodes alive until a full collection.
    node.next = undefined;
  }

  /** Leaves `node.next` set, so that a loop that is currently at this node can continue. */
  removeWhileIterating(node: ListNode<T>): void {
    if (node.removed) return;
    const { previous, next } = node;
    if (previous) previous.next = next;
    else this.first = next;
    if (next) next.previous = previous;
    else this.last = previous;
    node.removed = true;
    node.previous = undefined;
    this.size--;
  }
}
