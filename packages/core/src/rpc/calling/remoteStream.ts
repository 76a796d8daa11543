import { Observable, type Observer } from 'rxjs';
import { AsyncQueue } from '../AsyncQueue.js';
import type { RemoteStream, StreamOptions } from '../types.js';
import type { Caller } from './Requests.js';
import { StreamReader } from './StreamReader.js';

/** A subscriber takes each item as it comes. A loop takes it when it asks, and so sets the pace. */
export function remoteStream(
  caller: Caller,
  method: string,
  params: unknown,
  options?: StreamOptions,
): RemoteStream<unknown> {
  const read = (observer: Observer<unknown>): StreamReader =>
    new StreamReader(caller, method, params, options ?? {}, observer);
  const observable = new Observable((subscriber) => {
    const reader = read({
      next: (value) => (subscriber.next(value), reader.taken()),
      error: (error: unknown) => subscriber.error(error),
      complete: () => subscriber.complete(),
    });
    subscriber.add(reader.stop);
    if (!subscriber.closed) reader.start();
  });
  const iterate = (): AsyncIterator<unknown> => {
    const queue = new AsyncQueue(
      () => reader.taken(),
      () => reader.stop(),
    );
    const reader = read({
      next: (value) => queue.push(value),
      error: (error: unknown) => queue.end({ error }),
      complete: () => queue.end('done'),
    });
    reader.start();
    return queue;
  };
  return Object.assign(observable, { [Symbol.asyncIterator]: iterate });
}
