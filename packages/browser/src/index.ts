export type { WebSocketLike } from './BrowserSocket.js';
export { BrowserWebSocketConnector, type BrowserWebSocketOptions } from './BrowserWebSocketConnector.js';
export { MessagePortConnector } from './MessagePortConnector.js';
export type { EventEmitterPort, EventTargetPort, PortLike } from './ports.js';
