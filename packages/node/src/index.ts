export { type AcceptOptions, acceptWebSocket } from './acceptWebSocket.js';
export { type NodeSocketOptions, NodeWebSocketConnector, type NodeWebSocketOptions } from './NodeWebSocketConnector.js';
export type { WsLike } from './WsLike.js';

// Re-exported from core, so that code that uses this transport needs only one import.
export {
  type WebSocketConnection,
  type WebSocketConnector,
  type WebSocketMessage,
  type WebSocketOptions,
  WebSocketState,
} from 'rx-socket-connector';
