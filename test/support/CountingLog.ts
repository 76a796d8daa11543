import { withCursor } from 'rx-socket-connector';
import { concat, defer, from, type Observable, Subject } from 'rxjs';
import { range } from './waiting.js';

/** A server's log of 0, 1, 2 and so on, for streams that resume. An item's cursor is the count up to it. */
export class CountingLog {
  length = 0;
  readonly #appended = new Subject<unknown>();

  get observed() {
    return this.#appended.observed;
  }

  append() {
    const n = this.length++;
    this.#appended.next(itemAt(n));
    return n;
  }

  /** What was missed since a cursor, and then each new item. */
  follow(after = 0): Observable<unknown> {
    return defer(() => concat(from(range(this.length).slice(after).map(itemAt)), this.#appended));
  }
}

const itemAt = (n: number) => withCursor(n + 1, n);
