// These have fallbacks because users run the mock in jsdom, which has neither TextDecoder nor TextEncoder.

let decoder: { decode(bytes: Uint8Array): string } | undefined;

/** Decodes UTF-8, and throws if the bytes are not valid. A byte-order mark is kept. */
export function decodeUtf8(bytes: Uint8Array): string {
  if (typeof TextDecoder === 'undefined') {
    return decodeURIComponent(Array.from(bytes, (byte) => `%${byte.toString(16).padStart(2, '0')}`).join(''));
  }
  return (decoder ??= new TextDecoder('utf-8', { fatal: true, ignoreBOM: true })).decode(bytes);
}

export function encodeUtf8(text: string): Uint8Array {
  if (typeof TextEncoder !== 'undefined') return new TextEncoder().encode(text);
  return Uint8Array.from(unescape(encodeURIComponent(text)), (byte) => byte.charCodeAt(0));
}
