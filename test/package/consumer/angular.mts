import 'zone.js/node';
import { InjectionToken, Injector, NgZone, runInInjectionContext } from '@angular/core';
import { once } from 'node:events';
import { createPeer, type WebSocketConnector } from 'rx-socket-connector';
import { injectConnector, provideSocket } from 'rx-socket-connector/angular';
import { injectMockConnector, provideSocketTesting } from 'rx-socket-connector/angular/testing';
import { WebSocket, WebSocketServer } from 'ws';

const server = new WebSocketServer({ host: '127.0.0.1', port: 0 });
server.on('connection', (socket) => Array.from({ length: 1000 }, () => socket.send('tick')));
await once(server, 'listening');

const MOCKED = new InjectionToken<WebSocketConnector>('mocked');
const zone = new NgZone({});
const injector = Injector.create({
  providers: [
    { provide: NgZone, useValue: zone },
    provideSocket(`ws://127.0.0.1:${(server.address() as { port: number }).port}`, { WebSocketCtor: WebSocket }),
    provideSocketTesting({}, MOCKED),
  ],
});

const mock = runInInjectionContext(injector, () => injectMockConnector(MOCKED));
const sum = createPeer(mock).call('add', [1, 2]);
(await mock.expectCall('add')).respond(3);

let [received, detections] = [0, 0];
runInInjectionContext(injector, injectConnector).message$.subscribe(
  () => (received += Number(NgZone.isInAngularZone())),
);
await new Promise<void>((resolve) =>
  zone.onMicrotaskEmpty.subscribe(() => ++detections && received === 1000 && resolve()),
);
console.log(await sum, received, detections < 500);

(injector as Injector & { destroy(): void }).destroy();
server.close();
