export type { WebSocketLike } from './BrowserSocket.js';
export { BrowserWebSocketConnector, type BrowserWebSocketOptions } from './BrowserWebSocketConnector.js';
export { indexedDbStore } from './indexedDbStore.js';
export { MessagePortConnector } from './MessagePortConnector.js';
export type { EventEmitterPort, EventTargetPort, PortLike } from './ports.js';

// So that a file that uses one transport needs one import.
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
