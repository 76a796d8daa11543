import { expect } from 'chai';
import { firstValueFrom } from 'rxjs';
import { failureOf, nextTask, range, record, track, until } from '../../support/waiting.js';
import { reaches, type Scenarios } from '../rig.js';

export const sharing: Scenarios = {
  async 'constructing opens nothing'(rig) {
    const connector = rig.connector();
    await rig.untilQuiet();
    expect(record(connector.state$).values).to.eql(['disconnected']);
    expect(await rig.dialCount()).to.equal(0);
  },

  async '100 connects in one tick share one socket, and none resolves before it is open'(rig) {
    const connector = rig.connector();
    const states = await Promise.all(range(100).map(() => connector.connect().then(() => connector.state)));
    expect(new Set(states)).to.eql(new Set(['connected']));
    expect(connector.activeVirtualConnections).to.equal(100);
    expect(await rig.dialCount()).to.equal(1);
  },

  async 'disposing one of two connections leaves the other receiving'(rig) {
    const connector = rig.connector({ idleTimeoutMs: 0 });
    const [first, second] = await Promise.all([connector.connect(), connector.connect()]);
    const [left, stayed, states] = [record(first.message$), record(second.message$), record(first.state$)];
    first.dispose();
    await rig.far.send('after');
    await until(() => stayed.values.length);
    expect(left).to.deep.include({ values: [], completed: true });
    expect(states).to.deep.include({ values: ['connected', 'disposed'], completed: true });
    expect(await failureOf(first.send('late'))).to.include({ code: 'DISPOSED' });
    expect(connector.activeVirtualConnections).to.equal(1);
  },

  async 'the socket closes with 1000 once idle'(rig) {
    const connector = rig.connector({ idleTimeoutMs: 20 });
    const states = record(connector.state$);
    (await connector.connect()).dispose();
    await reaches(connector, 'disconnected');
    await rig.untilOpen(0);
    expect(states.values).to.eql(['disconnected', 'connecting', 'connected', 'disconnecting', 'disconnected']);
    await until(async () => (await rig.far.dials())[0].close?.code === 1000);
  },

  async "an idle socket's late close leaves the next socket untouched"(rig) {
    const connector = rig.connector({ idleTimeoutMs: 0 });
    const first = await connector.connect();
    await rig.far.freeze();
    first.dispose();
    await reaches(connector, 'disconnecting');
    const seen = record((await connector.connect()).message$);
    const states = record(connector.state$);
    await rig.far.thaw();
    await rig.untilOpen(1);
    await rig.untilQuiet();
    await rig.far.send('still here');
    await until(() => seen.values.length);
    expect(states.values).to.eql(['connected']);
  },

  async 'the only consumer aborting cancels a pending upgrade'(rig) {
    await rig.far.mode('hang');
    const connector = rig.connector();
    const controller = new AbortController();
    const connecting = failureOf(connector.connect({ signal: controller.signal }));
    await rig.untilOpen(1);
    controller.abort('changed my mind');
    expect(await connecting).to.equal('changed my mind');
    expect(connector).to.include({ state: 'disconnected', activeVirtualConnections: 0 });
    await rig.untilOpen(0);
  },

  async 'the only lazy subscriber leaving cancels a pending upgrade'(rig) {
    await rig.far.mode('hang');
    const connector = rig.connector();
    const seen = record(connector.message$);
    await rig.untilOpen(1);
    seen.stop();
    expect(connector.state).to.equal('disconnected');
    await rig.untilOpen(0);
  },

  async 'one of two consumers aborting leaves the dial to the other'(rig) {
    const connector = rig.connector();
    const controller = new AbortController();
    const [leaving, staying] = [failureOf(connector.connect({ signal: controller.signal })), connector.connect()];
    controller.abort();
    await Promise.all([leaving, staying]);
    expect(connector).to.include({ state: 'connected', activeVirtualConnections: 1 });
  },

  async 'a lazy send dials, and lets the socket idle out'(rig) {
    const connector = rig.connector({ idleTimeoutMs: 20 });
    await connector.send('one');
    await connector.send('two');
    expect(connector.activeVirtualConnections).to.equal(0);
    await reaches(connector, 'disconnected');
    expect(await rig.received(2)).to.eql(['one', 'two']);
  },

  async 'disposal completes every stream and connection'(rig) {
    const connector = rig.connector();
    const connection = await connector.connect();
    const states = record(connector.state$);
    const streams = [connector.message$, connector.status$, connector.error$, connection.message$, connection.state$];
    const seen = streams.map((stream) => record<unknown>(stream));
    const first = track(connector.disposeAsync());
    await connector.disposeAsync();
    expect(states).to.deep.include({ values: ['connected', 'disposing', 'disposed'], completed: true });
    expect(seen.every(({ completed }) => completed)).to.equal(true);
    expect(streams.every((stream) => record<unknown>(stream).completed)).to.equal(true);
    expect([connector.wasDisposed, connection.wasDisposed]).to.eql([true, true]);
    for (const late of [connector.connect(), connector.reconnect(), connector.send('x'), connection.send('x')]) {
      expect(await failureOf(late)).to.include({ code: 'DISPOSED' });
    }
    await until(() => first.state === 'resolved');
  },

  async 'disposal during a retry wait rejects what is pending, and dials no more'(rig) {
    await rig.far.mode('refuse');
    const connector = rig.connector({ reconnectAttempts: 5 });
    const pending = [failureOf(connector.connect()), failureOf(connector.send('x'))];
    await reaches(connector, 'reconnecting');
    await connector.disposeAsync();
    expect((await Promise.all(pending)).map(({ code }) => code)).to.eql(['DISPOSED', 'DISPOSED']);
    expect(await rig.dialCount()).to.equal(1);
  },

  async 'closing ends within timeoutMs when the server never answers'(rig) {
    const connector = rig.connector({ timeoutMs: 500 });
    await connector.connect();
    const errors = record(connector.error$);
    await rig.far.freeze();
    await connector.disconnect();
    expect(connector.state).to.equal('disconnected');
    expect(errors.values.map(({ message }) => message)).to.eql(['The socket did not close within 500 ms']);
  },

  async 'a connect does not wait for an unanswered close'(rig) {
    const connector = rig.connector({ timeoutMs: 60_000 });
    await connector.connect();
    await rig.far.freeze();
    const closing = connector.disconnect();
    await connector.connect();
    await closing;
    expect(connector.state).to.equal('connected');
  },

  async 'disconnect keeps connections, and lazy users do not dial until reconnect'(rig) {
    const connector = rig.connector({ reconnectAfterMs: () => 0 });
    const connection = await connector.connect();
    const kept = record(connection.message$);
    await connector.disconnect(4000, 'bye');
    await until(async () => (await rig.far.dials())[0].close);
    expect((await rig.far.dials())[0].close).to.eql({ code: 4000, reason: 'bye' });

    const lazy = record(connector.message$);
    expect(await failureOf(connector.send('x'))).to.include({ code: 'CONNECTION_LOST' });
    expect(await failureOf(connection.send('x'))).to.include({ code: 'CONNECTION_LOST' });
    expect(connector.state).to.equal('disconnected');

    await connector.reconnect();
    await rig.far.send('back');
    await until(() => kept.values.length && lazy.values.length);
    expect(await rig.dialCount()).to.equal(2);
  },

  async 'a wrong close code or reason changes nothing'(rig) {
    const connector = rig.connector();
    await connector.connect();
    for (const code of [1001, 2999, 5000, 3000.5, NaN]) {
      expect(await failureOf(connector.disconnect(code))).to.include({ name: 'RangeError' });
    }
    expect(await failureOf(connector.disconnect(1000, 'é'.repeat(62)))).to.include({ name: 'RangeError' });
    expect(connector.state).to.equal('connected');
  },

  async 'a state subscriber may connect, disconnect and dispose, and all see one order'(rig) {
    const connector = rig.connector();
    const before = record(connector.state$);
    const script = [
      ['disconnected', () => connector.connect()],
      ['connected', () => connector.disconnect()],
      ['disconnecting', () => connector.connect()],
      ['connected', () => connector.disposeAsync()],
    ] as const;
    let step = 0;
    connector.state$.subscribe((state) => script[step]?.[0] === state && void script[step++][1]());
    const after = record(connector.state$);
    await reaches(connector, 'disposed');
    await nextTask();
    const rest = ['connecting', 'connected', 'disconnecting', 'connecting', 'connected', 'disposing', 'disposed'];
    expect(before.values).to.eql(['disconnected', ...rest]);
    expect(after.values).to.eql(rest);
    expect(await rig.dialCount()).to.equal(2);
  },

  async 'a refused dial rejects connect with the cause, with nobody on error$'(rig) {
    await rig.far.mode('refuse');
    const connector = rig.connector();
    const error = await failureOf(connector.connect());
    expect(error).to.include({ name: 'SocketError', code: 'CONNECT_FAILED' });
    expect(connector).to.include({ state: 'disconnected', activeVirtualConnections: 0 });
    expect((await firstValueFrom(connector.status$)).error).to.equal(error);
  },

  async 'a bad URL is a failed attempt that is not retried, and does not show its query'(rig) {
    for (const [url, cause] of [
      ['ws://[bad?token=hunter22', /not valid/],
      ['ftp://127.0.0.1/?token=hunter22', /not ftp/],
    ] as const) {
      const connector = rig.connector({ reconnectAfterMs: () => 0 }, url);
      const error = await failureOf(connector.connect());
      expect(error.code).to.equal('CONNECT_FAILED');
      expect(error.message).to.match(cause);
      expect(JSON.stringify([error.stack, error.cause, error.cause.stack])).not.to.contain('hunter22');
      expect(connector.state).to.equal('disconnected');
    }
  },
};
