// The wire format of NATS, for text payloads without headers.
import type { Codec } from 'rx-socket-connector';

/** A line, such as `MSG subject sid [reply-to] bytes`, and the payload that follows it. */
export interface Operation {
  readonly words: readonly (string | number)[];
  readonly payload?: string;
}

const LF = 10;
const toText = (data: string | Uint8Array): string =>
  typeof data === 'string' ? data : new TextDecoder().decode(data);

export function operationLength(bytes: Uint8Array): number {
  const line = bytes.indexOf(LF) + 1;
  const payload = /^MSG .* (\d+)\r\n$/.exec(toText(bytes.subarray(0, line)))?.[1];
  return payload ? line + Number(payload) + 2 : line;
}

/** Adds the payload's length to the line. */
export function encode({ words, payload }: Operation): string {
  // A space or a line end in a subject would be read as the next word, or the next operation.
  if (words.some((word) => !/^\S+$/.test(String(word)))) throw new TypeError('A subject must be one word');
  const rest = payload === undefined ? '' : ` ${new TextEncoder().encode(payload).length}\r\n${payload}`;
  return `${words.join(' ')}${rest}\r\n`;
}

export function decode(message: string | Uint8Array): Operation {
  const [, line = '', payload] = /^(.*?)\r\n(?:(.*)\r\n)?$/s.exec(toText(message)) ?? [];
  return { words: line.split(' '), payload };
}

export const codec: Codec = { encode, decode };

export function isPing(message: string | Uint8Array): boolean {
  return message.length === 6 && toText(message) === 'PING\r\n';
}
