export { createMockPair, type MockPair } from './createMockPair.js';
export { MockWebSocketConnector, type MockWebSocketOptions } from './MockWebSocketConnector.js';
