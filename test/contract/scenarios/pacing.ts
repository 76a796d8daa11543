import { expect } from 'chai';
import { firstValueFrom } from 'rxjs';
import { range, record, until } from '../../support/waiting.js';
import type { Scenarios } from '../rig.js';

export const pacing: Scenarios = {
  async 'keep-alives go out on a busy link, and hold no socket open'(rig) {
    const connector = rig.connector({ keepAliveMs: () => 20, heartbeatPayload: () => 'alive', idleTimeoutMs: 100 });
    const connection = await connector.connect();
    await until(async () => (await rig.far.send('tick'), (await rig.received(0)).length >= 3));
    expect((await rig.received(3)).slice(0, 3)).to.eql(['alive', 'alive', 'alive']);
    connection.dispose();
    await rig.untilOpen(0);
  },

  async 'with no heartbeat to send, silence alone is a dead link'(rig) {
    const connector = rig.connector({ heartbeatPayload: null, heartbeatIntervalMs: 30, heartbeatTimeoutMs: 30 });
    const failure = firstValueFrom(connector.error$);
    await connector.connect();
    expect(await failure).to.include({ code: 'TIMEOUT' });
    expect(await rig.received(0)).to.eql([]);
  },

  async "a server's pings are answered, in the handshake too, and only onFrame sees them"(rig) {
    const shown: string[] = [];
    const connector = rig.connector({
      answerPing: (frame) => (frame === 'ping' ? 'pong' : undefined),
      onFrame: (direction, frame) => shown.push(`${direction} ${frame}`),
      handshake: async (connection) => {
        await connection.send('login');
        expect(await firstValueFrom(connection.message$)).to.equal('welcome');
      },
    });
    const seen = record(connector.message$);
    await rig.received(1);
    await rig.far.send('ping', 'welcome');
    await rig.received(2);
    await rig.far.send('ping', 'data');
    expect(await rig.received(3)).to.eql(['login', 'pong', 'pong']);
    await until(() => seen.values.length);
    expect(seen.values).to.eql(['data']);
    expect(shown).to.eql(['out login', 'in ping', 'out pong', 'in welcome', 'in ping', 'out pong', 'in data']);
  },

  async 'messageLength cuts frames into messages, before pings and the handshake, and afresh for each socket'(rig) {
    const connector = rig.connector({
      messageLength: (bytes) => bytes.indexOf(10) + 1,
      answerPing: (message) => (message === 'ping\n' ? 'pong' : undefined),
      handshake: async (connection) => {
        await connection.send('login');
        expect(await firstValueFrom(connection.message$)).to.equal('welcome\n');
      },
    });
    const seen = record(connector.message$);
    await rig.received(1);
    await rig.far.send('pi', 'ng\nwel', 'come\né', '😀\n\nunfinished');
    await until(() => seen.values.length === 2);
    expect(await rig.received(2)).to.eql(['login', 'pong']);
    void connector.reconnect();
    await until(async () => (await rig.received(0)).length === 1);
    await rig.far.send('welcome\nfresh\n');
    await until(() => seen.values.length === 3);
    expect(seen.values).to.eql(['é😀\n', '\n', 'fresh\n']);
  },

  async 'onFrame sees bytes as they were sent'(rig) {
    const shown: unknown[] = [];
    await rig.connector({ onFrame: (_direction, frame) => shown.push(frame) }).send(new Uint8Array([1, 2, 3]));
    expect(await rig.received(1)).to.eql([[1, 2, 3]]);
    expect(shown).to.eql([new Uint8Array([1, 2, 3])]);
  },

  async 'sendRate holds messages back, in order, and an orderly close waits for them'(rig) {
    const times: number[] = [];
    const connector = rig.connector({ sendRate: { messages: 2, perMs: 50 }, onFrame: () => times.push(Date.now()) });
    const connection = await connector.connect();
    const start = Date.now();
    for (const n of range(6)) void connection.send(`${n}`);
    expect(times).to.have.length(2);
    await connector.disconnect();
    expect(await rig.received(6)).to.eql(range(6).map(String));
    expect(times[4] - start).to.be.at.least(100);
  },
};
