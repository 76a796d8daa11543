export { acrossTabs, type Sharing } from './acrossTabs.js';
export { injectConnector, injectTabRole, provideSocket, type SocketOptions } from './provideSocket.js';
