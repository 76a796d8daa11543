// jsdom, where users run the mock, has neither TextDecoder nor TextEncoder.

let decoder: { decode(bytes: Uint8Array): string } | undefined;

/** Throws for what is not UTF-8, and keeps a byte-order mark. */
export function toText(bytes: Uint8Array): string {
  if (typeof TextDecoder === 'undefined') {
    return decodeURIComponent(Array.from(bytes, (byte) => `%${byte.toString(16).padStart(2, '0')}`).join(''));
  }
  return (decoder ??= new TextDecoder('utf-8', { fatal: true, ignoreBOM: true })).decode(bytes);
}

export function toBytes(text: string): Uint8Array {
  if (typeof TextEncoder !== 'undefined') return new TextEncoder().encode(text);
  return Uint8Array.from(unescape(encodeURIComponent(text)), (byte) => byte.charCodeAt(0));
}
