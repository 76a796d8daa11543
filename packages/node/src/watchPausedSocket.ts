import type { Duplex } from 'node:stream';
import type { PausableReader } from './PausableReader.js';

/** A TCP socket's private handle has the number of bytes in the current write that the kernel has not yet taken. */
type Stream = Duplex & { readonly _handle?: { readonly writeQueueSize?: number } | null };

/**
 * Looks for signs of life while a socket's reading is paused. Without it, the heartbeat would take a slow download for
 * a dead link. Returns the function that stops watching.
 *
 * One sign is that the kernel has taken more of our data. That alone is not enough, because Linux takes more only when
 * a third of its send buffer is free, which can be over a megabyte. The other sign is a pong for one of the pings in
 * the download. To see those, this reads ahead until the reader's queue is full.
 */
export function watchPausedSocket(
  stream: Stream,
  reader: PausableReader,
  intervalMs: number,
  onProgress: () => void,
): () => void {
  let buffered = stream.writableLength;
  let inCurrentWrite = stream._handle?.writeQueueSize;
  const timer = setInterval(() => {
    // A write that is added behind a stalled one raises `writableLength`, and leaves `writeQueueSize` unchanged.
    const hasProgressed = stream.writableLength < buffered || stream._handle?.writeQueueSize !== inCurrentWrite;
    buffered = stream.writableLength;
    inCurrentWrite = stream._handle?.writeQueueSize;
    if (hasProgressed) onProgress();
    // A paused stream emits what `read()` returns as a `data` event, which `ws` parses as usual.
    if (!reader.isFull) stream.read();
  }, intervalMs).unref();
  return () => clearInterval(timer);
}
