export { injectMockConnector, provideSocketTesting } from './provideSocketTesting.js';
