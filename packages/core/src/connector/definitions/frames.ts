import { check } from '../../support/checks.js';
import type { Sendable, WebSocketMessage } from './types.js';

/** Checks the data of a `send()`. Bytes are copied, so the caller may reuse its buffer while the frame waits. */
export function toFrame(data: Sendable): WebSocketMessage {
  if (typeof data === 'string') return data;
  if (ArrayBuffer.isView(data)) return new Uint8Array(data.buffer, data.byteOffset, data.byteLength).slice();
  // `instanceof` fails for a buffer from another realm, such as a test runner's.
  const isBuffer = Object.prototype.toString.call(data) === '[object ArrayBuffer]';
  check(isBuffer, 'The data to send', 'a string, ArrayBuffer or view; createChannel() sends other values');
  return new Uint8Array(data).slice();
}

/** The size of a frame on the wire, where text is UTF-8. */
export function byteLength(frame: WebSocketMessage): number {
  let bytes = frame.length;
  if (typeof frame !== 'string' || !/[\x80-\uffff]/.test(frame)) return bytes;
  for (let index = 0; index < frame.length; index++) {
    const point = frame.codePointAt(index) ?? 0;
    // `bytes` already counts one for each code unit, so a surrogate pair also needs two more.
    if (point > 0x7f) bytes += point > 0x7ff ? 2 : 1;
    if (point > 0xffff) index++;
  }
  return bytes;
}

/** An upper bound on {@link byteLength} that takes no time to compute. A UTF-16 code unit takes at most three bytes. */
export function maxByteLength(frame: WebSocketMessage): number {
  return typeof frame === 'string' ? frame.length * 3 : frame.length;
}

export function isLargerThan(frame: WebSocketMessage, maxBytes: number): boolean {
  return maxByteLength(frame) > maxBytes && byteLength(frame) > maxBytes;
}
