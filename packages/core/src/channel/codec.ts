import type { Sendable, WebSocketMessage } from '../connector/index.js';
import { check } from '../support/checks.js';
import { decodeUtf8 } from '../support/utf8.js';

/** Turns values into frames and back. Either method may return a promise, and messages still stay in order. */
export interface Codec {
  /** Encodes a value as a frame. If this throws, the send rejects with `ENCODE_FAILED`. */
  encode(value: unknown): Sendable | PromiseLike<Sendable>;
  /** Decodes a frame. If this throws, the frame is skipped and a `DECODE_FAILED` error is reported. */
  decode(message: WebSocketMessage): unknown;
}

const BYTE_ORDER_MARK = 0xfeff;

/**
 * The default codec. It sends JSON as text. It also decodes binary frames that hold UTF-8, and skips a byte-order mark.
 */
export const jsonCodec: Codec = {
  encode(value: unknown): string {
    const text: string | undefined = JSON.stringify(value);
    check(text, 'The value', 'something that JSON can hold');
    return text;
  },
  decode(message: WebSocketMessage): unknown {
    const text = typeof message === 'string' ? message : decodeUtf8(message);
    return JSON.parse(text.charCodeAt(0) === BYTE_ORDER_MARK ? text.slice(1) : text);
  },
};

export function checkCodec(codec: Codec): void {
  const valid = typeof codec?.encode === 'function' && typeof codec.decode === 'function';
  check(valid, 'codec', 'an object with encode and decode');
}
