import { jsonCodec } from '../../channel/index.js';
import type { WebSocketMessage } from '../../connector/index.js';
import { type RpcMessage, wire } from '../../rpc/index.js';

/** JSON-RPC begins with `{` or `[`, or with white space or a byte-order mark before that. */
const JSON_FIRST_BYTES = [0x7b, 0x5b, 0x20, 0x09, 0x0a, 0x0d, 0xef];

interface RpcFrame {
  /** In a batch, some of these may not be JSON-RPC. */
  readonly messages: unknown[];
  readonly isBatch: boolean;
}

/** Returns `undefined` unless the frame is a JSON-RPC message, or a batch that contains at least one. */
export function parseRpcFrame(frame: WebSocketMessage): RpcFrame | undefined {
  if (!mayBeRpc(frame)) return undefined;
  try {
    const value = jsonCodec.decode(frame);
    const isBatch = Array.isArray(value);
    const messages: unknown[] = isBatch ? value : [value];
    return messages.some(wire.isRpc) ? { messages, isBatch } : undefined;
  } catch {
    return undefined;
  }
}

export function toRpcFrame({ messages, isBatch }: RpcFrame): string {
  return JSON.stringify(isBatch ? messages : messages[0]);
}

/**
 * Passes each JSON-RPC message in a frame through `rewrite`, which returns `undefined` to drop it. If nothing changes,
 * the result is the original frame, byte for byte. If nothing is left, the result is `undefined`.
 */
export function rewriteRpcFrame(
  frame: WebSocketMessage,
  rewrite: (message: RpcMessage, isInBatch: boolean) => RpcMessage | undefined,
): WebSocketMessage | undefined {
  const parsed = parseRpcFrame(frame);
  if (!parsed) return frame;
  const { messages, isBatch } = parsed;
  const rewritten = messages.map((message) => (wire.isRpc(message) ? rewrite(message, isBatch) : message));
  if (rewritten.every((message, index) => message === messages[index])) return frame;
  const kept = rewritten.filter((message) => message !== undefined);
  return kept.length ? toRpcFrame({ messages: kept, isBatch }) : undefined;
}

/** Adds `item` to the list for `key`. It is used to split the contents of one frame among the followers. */
export function appendTo<Key, Item>(lists: Map<Key, Item[]>, key: Key, item: Item): void {
  const list = lists.get(key);
  if (list) list.push(item);
  else lists.set(key, [item]);
}

/** A quick test that avoids parsing most frames of other protocols. */
function mayBeRpc(frame: WebSocketMessage): boolean {
  return typeof frame === 'string' ? frame.includes('"jsonrpc"') : JSON_FIRST_BYTES.includes(frame[0] ?? 0);
}
