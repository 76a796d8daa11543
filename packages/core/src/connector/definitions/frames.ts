import { check } from '../../support/checks.js';
import type { Sendable, WebSocketMessage } from './types.js';

/** Copies bytes, so that what is sent is the data as it was at the call. */
export function toFrame(data: Sendable): WebSocketMessage {
  if (typeof data === 'string') return data;
  if (ArrayBuffer.isView(data)) return new Uint8Array(data.buffer, data.byteOffset, data.byteLength).slice();
  // `instanceof` fails for a buffer from another realm, such as a test runner's.
  const isBuffer = Object.prototype.toString.call(data) === '[object ArrayBuffer]';
  check(isBuffer, 'The data to send', 'a string, ArrayBuffer or view; createChannel() sends other values');
  return new Uint8Array(data).slice();
}

/** The size on the wire, where text is UTF-8. */
export function byteLength(frame: WebSocketMessage): number {
  let bytes = frame.length;
  if (typeof frame !== 'string' || !/[\x80-\uffff]/.test(frame)) return bytes;
  for (let index = 0; index < frame.length; index++) {
    const point = frame.codePointAt(index) ?? 0;
    if (point > 0x7f) bytes += point > 0x7ff ? 2 : 1;
    if (point > 0xffff) index++;
  }
  return bytes;
}

/** Counts bytes only where the length leaves a doubt: a UTF-16 unit takes three at most. */
export function exceeds(frame: WebSocketMessage, limit: number): boolean {
  return frame.length * 3 > limit && byteLength(frame) > limit;
}
