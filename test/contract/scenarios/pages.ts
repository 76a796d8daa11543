import { expect } from 'chai';
import { createPeer } from 'rx-socket-connector';
import { MessagePortConnector } from 'rx-socket-connector/browser';
import { firstValueFrom } from 'rxjs';
import { failureOf, range, until } from '../../support/waiting.js';
import type { Scenarios } from '../rig.js';
import { onRealSockets } from './index.js';

/** The bundle of `lateWorker.ts`. */
declare const workerScript: string;

/** The contract, and what only a page can show. */
export const inPages: Scenarios = {
  ...onRealSockets,

  async 'a close code is not lost to the TCP reset that follows it'(rig) {
    const connector = rig.connector();
    const failure = firstValueFrom(connector.error$);
    await connector.connect();
    await rig.far.closeAndReset!(4001);
    expect(await failure).to.include({ closeCode: 4001 });
  },

  async 'a server whose message is too big is told 4009, as a page may not send 1009'(rig) {
    await rig.connector({ maxMessageBytes: 3 }).connect();
    await rig.far.send('four');
    await until(async () => (await rig.far.dials())[0].close);
    expect((await rig.far.dials())[0].close!.code).to.equal(4009);
  },

  async '`using` disposes, with or without Symbol.dispose'(rig) {
    const connector = rig.connector();
    {
      await using disposable = connector;
      {
        using connection = await disposable.connect();
        using peer = createPeer(connection);
        peer.perform('x', () => 0);
      }
      expect(connector.activeVirtualConnections).to.equal(0);
    }
    expect(connector.state).to.equal('disposed');
  },

  async 'a worker that is slow to make its peer answers the first calls, once each and in order'() {
    const worker = new Worker(URL.createObjectURL(new Blob([workerScript], { type: 'text/javascript' })));
    const connector = new MessagePortConnector(worker);
    const peer = createPeer(connector, { timeoutMs: 5000 });
    expect(await Promise.all(range(3).map(() => peer.call('count')))).to.eql([1, 2, 3]);
    expect(await peer.call('count')).to.equal(4);
    await connector.disposeAsync();
    peer.dispose();
    worker.terminate();
  },

  async 'a worker whose script cannot load, or throws, fails its calls at once'() {
    for (const url of [
      '/no-such-worker.js',
      URL.createObjectURL(new Blob(['throw new Error("broken")'], { type: 'text/javascript' })),
    ]) {
      const worker = new Worker(url);
      worker.onerror = (event) => event.preventDefault();
      const connector = new MessagePortConnector(worker, { reconnectAttempts: 5 });
      const peer = createPeer(connector, { timeoutMs: 5000 });
      expect((await failureOf(peer.call('x'))).message).to.match(/the worker/, url);
      peer.dispose();
      await connector.disposeAsync();
    }
  },
};
