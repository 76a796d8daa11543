import type { WebSocketMessage } from 'rx-socket-connector';

/**
 * Whether a frame may hold a JSON-RPC request, whose sender waits for an answer. The channel's codec is not known here,
 * so a frame that is not JSON counts if it contains the text `jsonrpc`, as a request in MessagePack or CBOR does.
 */
export function mayBeRpcRequest(frame: WebSocketMessage): boolean {
  const contents = typeof frame === 'string' ? frame : Buffer.from(frame.buffer, frame.byteOffset, frame.byteLength);
  if (!contents.includes('jsonrpc')) return false;
  try {
    const parsed: unknown = JSON.parse(contents.toString());
    return !(Array.isArray(parsed) ? parsed : [parsed]).every(isNotification);
  } catch {
    return true;
  }
}

function isNotification(message: unknown): boolean {
  return typeof message === 'object' && message !== null && 'method' in message && !('id' in message);
}
