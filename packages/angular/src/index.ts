export { injectConnector, provideSocket, type SocketOptions } from './provideSocket.js';
