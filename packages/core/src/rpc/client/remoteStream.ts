import { Observable, type Observer } from 'rxjs';
import type { PeerCore } from '../PeerCore.js';
import type { RemoteStream, StreamOptions } from '../types.js';
import { AsyncQueue } from './AsyncQueue.js';
import { StreamReader } from './StreamReader.js';

type CreateReader = (window: number, consumer: Observer<unknown>) => StreamReader;

/**
 * Creates the result of `stream()`. Each subscription and each `for await` loop gets a {@link StreamReader} of its own.
 */
export function remoteStream(
  peer: PeerCore,
  method: string,
  params: unknown,
  options?: StreamOptions,
): RemoteStream<unknown> {
  const createReader: CreateReader = (window, consumer) =>
    new StreamReader(peer, { method, params, window, resume: options?.resume, after: options?.after }, consumer);
  return Object.assign(toObservable(peer, createReader), {
    [Symbol.asyncIterator]: () => toIterator(peer, createReader),
  });
}

/** A subscriber consumes each item as soon as it arrives. */
function toObservable(peer: PeerCore, createReader: CreateReader): Observable<unknown> {
  return new Observable((subscriber) => {
    const reader = createReader(peer.subscriberWindow, {
      next: (value) => {
        subscriber.next(value);
        reader.markConsumed();
      },
      error: (error: unknown) => subscriber.error(error),
      complete: () => subscriber.complete(),
    });
    subscriber.add(() => reader.stop());
    if (!subscriber.closed) reader.start();
  });
}

/** A loop consumes an item only when it asks for the next one, so it sets the server's pace. */
function toIterator(peer: PeerCore, createReader: CreateReader): AsyncIterator<unknown> {
  const queue = new AsyncQueue(() => reader.markConsumed());
  const reader = createReader(peer.loopWindow, {
    next: (value) => queue.push(value),
    error: (error: unknown) => queue.end({ error }),
    complete: () => queue.end('done'),
  });
  const { epoch } = peer.link.linkState;
  reader.start();
  return {
    next: () => {
      // After a `reset()`, unread items belong to the previous user, even if the stream itself had already ended.
      if (epoch.resetError) queue.replaceUnreadWith(epoch.resetError);
      return queue.next();
    },
    return: () => {
      queue.close();
      reader.stop();
      return queue.next();
    },
  };
}
