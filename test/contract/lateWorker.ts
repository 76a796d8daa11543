import { createPeer } from 'rx-socket-connector';
import { MessagePortConnector } from 'rx-socket-connector/browser';

let calls = 0;
setTimeout(() => createPeer(new MessagePortConnector(self as any)).perform('count', () => ++calls), 200);
