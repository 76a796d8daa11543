import { Observable, type Observer } from 'rxjs';
import type { RemoteStream, StreamOptions } from '../types.js';
import { AsyncQueue } from './AsyncQueue.js';
import type { Caller } from './Caller.js';
import { StreamReader } from './StreamReader.js';

/** A subscriber takes each item as it comes. A loop takes it when it asks, and so sets the pace. */
export function remoteStream(
  caller: Caller,
  method: string,
  params: unknown,
  options?: StreamOptions,
): RemoteStream<unknown> {
  const read = (window: number, observer: Observer<unknown>): StreamReader =>
    new StreamReader(caller, method, params, { resume: options?.resume, after: options?.after, window }, observer);
  const observable = new Observable((subscriber) => {
    const reader = read(caller.peer.subscriberWindow, {
      next: (value) => {
        subscriber.next(value);
        reader.taken();
      },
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
    const reader = read(caller.peer.loopWindow, {
      next: (value) => queue.push(value),
      error: (error: unknown) => queue.end({ error }),
      complete: () => queue.end('done'),
    });
    // What the last user has left unread is not for the next, even if the stream itself has ended.
    const { era } = caller.follower.link.linkState;
    reader.start();
    return {
      next: () => {
        if (era.resetError) queue.discard(era.resetError);
        return queue.next();
      },
      return: () => queue.return(),
    };
  };
  return Object.assign(observable, { [Symbol.asyncIterator]: iterate });
}
