/** A queue whose `shift` takes constant time, where an array's takes linear time once it is long. */
export class Queue<T> {
  size = 0;
  /** An empty queue keeps no array, since each of a server's sockets has some. */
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
