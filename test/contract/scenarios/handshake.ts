import { expect } from 'chai';
import { backoff, SocketError } from 'rx-socket-connector';
import { firstValueFrom } from 'rxjs';
import { failureOf, nextTask, record, until } from '../../support/waiting.js';
import { reaches, type Scenarios } from '../rig.js';

export const handshake: Scenarios = {
  async 'the handshake goes first on every socket, then the buffer, in order'(rig) {
    const connector = rig.connector({
      reconnectAfterMs: () => 1,
      handshake: async (connection) => {
        await connection.send('login');
        await firstValueFrom(connection.message$);
      },
    });
    const seen = record(connector.message$);
    for (const waiting of ['connecting', 'reconnecting']) {
      await reaches(connector, waiting);
      const sends = [connector.send('a'), connector.send('b')];
      await until(async () => (await rig.received(1)).length === 1);
      expect(connector.state).to.equal(waiting);
      await rig.far.send('welcome');
      await Promise.all(sends);
      expect(await rig.received(3)).to.eql(['login', 'a', 'b']);
      await rig.far.cut();
    }
    expect(seen.values).to.eql([]);
  },

  async "a frame waits for the handshake's next subscriber"(rig) {
    await rig.far.mode('greet');
    const taken: unknown[] = [];
    await rig
      .connector({
        handshake: async ({ message$ }) => {
          while (taken.length < 2) taken.push(await nextTask().then(() => firstValueFrom(message$)));
        },
      })
      .connect();
    expect(taken).to.eql(['hello', 'again']);
  },

  async 'frames that the handshake passes or leaves reach the application, in order'(rig) {
    await rig.far.mode('greet');
    const connector = rig.connector({
      handshake: async ({ message$ }, { pass }) => pass(await firstValueFrom(message$)),
    });
    const seen = record((await connector.connect()).message$);
    await until(() => seen.values.length === 2);
    expect(seen.values).to.eql(['hello', 'again']);
  },

  async 'a handshake that throws fails the attempt, and backoff() does not retry a refused login'(rig) {
    const failures = [new Error('not yet'), new SocketError('AUTH_FAILED', 'wrong password')];
    const connector = rig.connector({
      reconnectAfterMs: backoff({ initialMs: 1 }),
      handshake: () => Promise.reject(failures.shift()),
    });
    const errors = record(connector.error$);
    await failureOf(connector.connect());
    expect(errors.values.map(({ code, message }: any) => [code, message])).to.eql([
      ['CONNECT_FAILED', 'Could not connect: not yet'],
      ['AUTH_FAILED', 'wrong password'],
    ]);
  },

  async 'a handshake that overruns is aborted, and its late end has no effect'(rig) {
    let late: any;
    const connector = rig.connector({
      timeoutMs: 500,
      handshake: (connection, { signal }) => new Promise((finish) => (late = { connection, signal, finish })),
    });
    expect(await failureOf(connector.connect())).to.include({ code: 'TIMEOUT' });
    expect(late.signal.reason).to.include({ code: 'TIMEOUT' });
    expect(await failureOf(late.connection.send('x'))).to.include({ code: 'DISPOSED' });
    late.finish();
    await nextTask();
    expect(connector.state).to.equal('disconnected');
  },
};
