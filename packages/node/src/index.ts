export { type AcceptOptions, acceptWebSocket } from './acceptWebSocket.js';
export { type NodeSocketOptions, NodeWebSocketConnector, type NodeWebSocketOptions } from './NodeWebSocketConnector.js';
export type { WsLike } from './WsSocket.js';
