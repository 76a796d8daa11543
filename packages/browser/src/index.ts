export type { WebSocketLike } from './BrowserSocket.js';
export { BrowserWebSocketConnector, type BrowserWebSocketOptions } from './BrowserWebSocketConnector.js';
export { indexedDbStore } from './indexedDbStore.js';
export { MessagePortConnector } from './MessagePortConnector.js';
export type { EventEmitterPort, EventTargetPort, PortLike } from './ports.js';

// Re-exported from core, so that code that uses this transport needs only one import.
export {
  shareAcrossTabs,
  type SharedConnector,
  type ShareOptions,
  type TabRole,
  type WebSocketConnection,
  type WebSocketConnector,
  type WebSocketMessage,
  type WebSocketOptions,
  WebSocketState,
} from 'rx-socket-connector';
