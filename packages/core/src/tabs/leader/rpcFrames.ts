import { jsonCodec } from '../../channel/index.js';
import type { WebSocketMessage } from '../../connector/index.js';
import { type RpcMessage, wire } from '../../rpc/index.js';

/** JSON begins with a bracket, or with white space or a byte-order mark before one. */
const FIRST_BYTES = [0x7b, 0x5b, 0x20, 0x09, 0x0a, 0x0d, 0xef];

/** The messages of a frame that is JSON-RPC, or a batch that holds some. */
export function rpcIn(frame: WebSocketMessage): { messages: unknown[]; isBatch: boolean } | undefined {
  if (typeof frame === 'string' ? !frame.includes('"jsonrpc"') : !FIRST_BYTES.includes(frame[0] ?? 0)) return undefined;
  try {
    const value = jsonCodec.decode(frame);
    const messages: unknown[] = Array.isArray(value) ? value : [value];
    return messages.some(wire.isRpc) ? { messages, isBatch: messages === value } : undefined;
  } catch {
    return undefined;
  }
}

/** Changes or drops each JSON-RPC message in a frame. A frame in which nothing changes stays byte for byte. */
export function rewrite(
  frame: WebSocketMessage,
  change: (message: RpcMessage, alone: boolean) => RpcMessage | undefined,
): WebSocketMessage | undefined {
  const rpc = rpcIn(frame);
  if (!rpc) return frame;
  const changed = rpc.messages.map((message) => (wire.isRpc(message) ? change(message, !rpc.isBatch) : message));
  if (changed.every((message, index) => message === rpc.messages[index])) return frame;
  const kept = changed.filter((message) => message !== undefined);
  return kept.length ? JSON.stringify(rpc.isBatch ? kept : kept[0]) : undefined;
}
