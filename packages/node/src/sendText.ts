/** For a shorter text, encoding it again is cheaper than checking the cache. */
const MIN_CACHED_LENGTH = 256;
const AS_TEXT = { binary: false };

interface Sender {
  send(data: string, onWritten?: () => void): void;
}

/** A socket from the real `ws` package. Other implementations, such as Bun's, might ignore `binary: false`. */
interface WsSender {
  readonly _sender: unknown;
  send(data: Buffer, options: typeof AS_TEXT, onWritten?: () => void): void;
}

/** The last long text sent in this tick. Its UTF-8 bytes are added when the same text is sent a second time. */
let cache: { text: string; bytes?: Buffer } | undefined;

/** Sends a text frame from a server. When the same text is broadcast to many sockets, they share its UTF-8 encoding. */
export function sendText(ws: Sender, text: string, onWritten: (() => void) | undefined): void {
  if (text.length < MIN_CACHED_LENGTH || !isWs(ws)) return ws.send(text, onWritten);
  if (text === cache?.text) {
    cache.bytes ??= Buffer.from(text);
    return ws.send(cache.bytes, AS_TEXT, onWritten);
  }
  if (!cache) process.nextTick(() => (cache = undefined));
  cache = { text };
  ws.send(text, onWritten);
}

function isWs(ws: Sender): ws is Sender & WsSender {
  return '_sender' in ws;
}
