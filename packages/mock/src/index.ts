export { checkOutboxStore } from './checkOutboxStore.js';
export { memoryStore } from './memoryStore.js';
export { createMockPair, type MockPair } from './createMockPair.js';
export type { ExpectedCall } from './MockCall.js';
export { type ExpectCallOptions, MockWebSocketConnector, type MockWebSocketOptions } from './MockWebSocketConnector.js';

// Re-exported from core, so that code that uses this transport needs only one import.
export {
  type WebSocketConnection,
  type WebSocketConnector,
  type WebSocketMessage,
  type WebSocketOptions,
  WebSocketState,
} from 'rx-socket-connector';
