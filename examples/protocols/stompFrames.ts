// STOMP 1.2's wire format, for text bodies.
import type { Codec } from 'rx-socket-connector';

export interface Frame {
  readonly command: string;
  readonly headers: Readonly<Record<string, string | number | undefined>>;
  readonly body?: string;
}

const [NUL, LF, CR] = [0, 10, 13];
const ESCAPES: Record<string, string> = { '\\': '\\\\', ':': '\\c', '\n': '\\n', '\r': '\\r' };
const UNESCAPES = Object.fromEntries(Object.entries(ESCAPES).map(([plain, escaped]) => [escaped, plain]));
const toText = (data: string | Uint8Array): string =>
  typeof data === 'string' ? data : new TextDecoder().decode(data);

/** A line end between frames is a heartbeat. A body with a `content-length` may hold NULs of its own. */
export function frameLength(bytes: Uint8Array): number {
  if (bytes[0] === LF || bytes[0] === CR) return 1;
  const end = bytes.indexOf(NUL);
  if (end < 0) return 0;
  const blank = bytes.findIndex((byte, at) => byte === LF && bytes[at + (bytes[at + 1] === CR ? 2 : 1)] === LF);
  const bodyAt = bytes.indexOf(LF, blank + 1) + 1;
  const length = /^content-length:(\d+)/m.exec(toText(bytes.subarray(0, bodyAt)))?.[1];
  return (length ? bodyAt + Number(length) : end) + 1;
}

export function isHeartbeat(message: string | Uint8Array): boolean {
  return message.length === 1;
}

export function encode({ command, headers, body = '' }: Frame): string {
  const length = new TextEncoder().encode(body).length;
  const lines = Object.entries({ ...headers, 'content-length': length }).map((header) =>
    header.map((part) => escape(String(part), command)).join(':'),
  );
  return `${[command, ...lines].join('\n')}\n\n${body}\0`;
}

export function decode(message: string | Uint8Array): Frame {
  const [, head = '', body] = /^(.*?)\r?\n\r?\n(.*)\0$/s.exec(toText(message)) ?? [];
  const [command = '', ...lines] = head.split(/\r?\n/);
  const headers = lines.map((line) => line.split(/:(.*)/s, 2).map(unescape));
  // Of a repeated header, the first counts.
  return { command, headers: Object.fromEntries(headers.reverse()), body };
}

export const codec: Codec = { encode, decode };

/** CONNECT has no escapes, so there a line end would begin another header. */
function escape(text: string, command: string): string {
  if (text.includes('\0') || (command === 'CONNECT' && /[\r\n]/.test(text))) {
    throw new TypeError(`A header of ${command} holds a character that it cannot carry`);
  }
  return command === 'CONNECT' ? text : text.replace(/[\\:\n\r]/g, (plain) => ESCAPES[plain] ?? plain);
}

function unescape(text: string): string {
  return text.replace(/\\./g, (escaped) => UNESCAPES[escaped] ?? escaped);
}
