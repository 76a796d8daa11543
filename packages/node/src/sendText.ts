/** Below this, to encode a text again costs less than to look for it. */
const SHORTEST_SHARED = 256;
const AS_TEXT = { binary: false };

interface Sender {
  send(data: string, onWritten?: () => void): void;
}

/** The `ws` library's own socket. A look-alike, such as Bun's, might send the bytes as binary. */
interface WsSender {
  readonly _sender: unknown;
  send(data: Buffer, options: typeof AS_TEXT, onWritten?: () => void): void;
}

/** The last long text of this tick, and its bytes once it has come twice. */
let last: { text: string; bytes?: Buffer } | undefined;

/** Sends a server's text. A broadcast is one text to many sockets, and is turned into UTF-8 only once for them all. */
export function sendText(ws: Sender, text: string, onWritten: (() => void) | undefined): void {
  if (text.length < SHORTEST_SHARED || !isWs(ws)) return ws.send(text, onWritten);
  if (text === last?.text) return ws.send((last.bytes ??= Buffer.from(text)), AS_TEXT, onWritten);
  if (!last) process.nextTick(() => (last = undefined));
  last = { text };
  ws.send(text, onWritten);
}

function isWs(ws: Sender): ws is Sender & WsSender {
  return '_sender' in ws;
}
