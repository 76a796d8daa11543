/** A first-in, first-out queue. Its `shift` takes constant time, where a long array's takes linear time. */
export class Queue<T> {
  size = 0;
  // Items are pushed onto `#back` and popped from `#front`, which is in reverse order. An empty queue keeps neither
  // array, to save memory on a server with many sockets.
  #front: T[] | undefined;
  #back: T[] | undefined;

  push(item: T): void {
    if (this.#back) this.#back.push(item);
    else this.#back = [item];
    this.size++;
  }

  shift(): T | undefined {
    if (!this.size) return undefined;
    if (!this.#front) {
      this.#front = this.#back?.reverse();
      this.#back = undefined;
    }
    const item = this.#front?.pop();
    if (!this.#front?.length) this.#front = undefined;
    this.size--;
    return item;
  }
}
