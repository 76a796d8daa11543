import type { Sendable, WebSocketMessage } from '../connector/index.js';
import { check } from '../support/checks.js';
import { toText } from '../support/utf8.js';

/** Turns values into frames and back. Either method may return a promise, and order is kept. */
export interface Codec {
  /** Makes a frame. A throw rejects that send with `ENCODE_FAILED`. */
  encode(value: unknown): Sendable | PromiseLike<Sendable>;
  /** Reads a frame. A throw skips that frame, and is reported as `DECODE_FAILED`. */
  decode(message: WebSocketMessage): unknown;
}

/** How a channel's values are written and read. */
export interface Format<In> {
  readonly codec: Codec;
  readonly parse: (value: unknown) => In;
  readonly batches: boolean;
  /** It has none but the default options. */
  readonly plain: boolean;
}

const BYTE_ORDER_MARK = 0xfeff;

/** JSON, sent as text. It also reads binary frames that hold UTF-8, and skips a byte-order mark. */
export const jsonCodec: Codec = {
  encode(value: unknown): string {
    const text: string | undefined = JSON.stringify(value);
    check(text, 'The value', 'something that JSON can hold');
    return text;
  },
  decode(message: WebSocketMessage): unknown {
    const text = typeof message === 'string' ? message : toText(message);
    return JSON.parse(text.charCodeAt(0) === BYTE_ORDER_MARK ? text.slice(1) : text);
  },
};

export function checkCodec(codec: Codec): void {
  const valid = typeof codec?.encode === 'function' && typeof codec.decode === 'function';
  check(valid, 'codec', 'an object with encode and decode');
}
