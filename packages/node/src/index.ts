export { type AcceptOptions, acceptWebSocket } from './acceptWebSocket.js';
export { type NodeSocketOptions, NodeWebSocketConnector, type NodeWebSocketOptions } from './NodeWebSocketConnector.js';
export type { WsLike } from './WsSocket.js';

// So that a file that uses one transport needs one import.
export {
  type WebSocketConnection,
  type WebSocketConnector,
  type WebSocketMessage,
  type WebSocketOptions,
  WebSocketState,
} from 'rx-socket-connector';
