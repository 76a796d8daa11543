import { expect } from 'chai';
import { backoff } from 'rx-socket-connector';
import { BehaviorSubject, firstValueFrom, NEVER, retry } from 'rxjs';
import { failureOf, record, until } from '../../support/waiting.js';
import { reaches, type Scenarios } from '../rig.js';

export const reconnecting: Scenarios = {
  async 'connections and lazy subscribers ride out a lost socket, with one error and one retry'(rig) {
    const connector = rig.connector({ reconnectAfterMs: () => 5 });
    const connection = await connector.connect();
    const [held, lazy] = [record(connection.message$), record(connector.message$)];
    const [errors, statuses] = [record(connector.error$), record(connector.status$)];
    const lost = reaches(connector, 'reconnecting').then(() => connection.send('meanwhile'));
    await rig.far.cut();
    await lost;
    await rig.far.send('resumed');
    await until(() => held.values.length && lazy.values.length);
    expect(await rig.received(1)).to.eql(['meanwhile']);
    expect(errors.values).to.have.length(1);
    expect(errors.values[0]).to.include({ code: 'CONNECTION_LOST', closeCode: 1006 });
    expect(statuses.values.map(({ state, attempt, retryAt, error }) => [state, attempt, !!retryAt, !!error])).to.eql([
      ['connected', 0, false, false],
      ['reconnecting', 1, true, true],
      ['reconnecting', 1, false, true],
      ['connected', 0, false, false],
    ]);
    expect(await rig.dialCount()).to.equal(2);
  },

  async 'each refused dial is one error and one retry'(rig) {
    await rig.far.mode('refuse');
    const connector = rig.connector({ reconnectAfterMs: (tries) => (tries < 3 ? 1 : undefined) });
    const errors = record(connector.error$);
    const [refusal, unsent] = await Promise.all([failureOf(connector.connect()), failureOf(connector.send('x'))]);
    expect(errors.values).to.have.length(3);
    expect(refusal).to.equal(errors.values[2]).and.equal(unsent);
    expect(await rig.dialCount()).to.equal(3);
  },

  async 'the tries keep counting while the server accepts and closes at once'(rig) {
    await rig.far.mode('slam');
    const asked: number[] = [];
    const connector = rig.connector({ reconnectAfterMs: (tries) => (asked.push(tries) < 4 ? 1 : undefined) });
    const seen = record(connector.message$);
    await until(() => seen.error);
    expect(asked).to.eql([1, 2, 3, 4]);
  },

  async 'the first dial is retried until the server is up'(rig) {
    await rig.far.mode('refuse');
    const connector = rig.connector({ reconnectAttempts: 3 });
    const connecting = connector.connect();
    await reaches(connector, 'reconnecting');
    await rig.far.mode('accept');
    await connecting;
    expect(await rig.dialCount()).to.equal(2);
  },

  async 'an unanswered upgrade times out and is retried, and its timeout is gone from the next socket'(rig) {
    await rig.far.mode('hang');
    const connector = rig.connector({ timeoutMs: 500, reconnectAfterMs: () => 1 });
    const errors = record(connector.error$);
    const connecting = connector.connect();
    await rig.untilOpen(1);
    await rig.far.mode('accept');
    await connecting;
    await rig.untilOpen(1);
    await connector.reconnect();
    expect(errors.values.map(({ code }: any) => code)).to.eql(['TIMEOUT']);
  },

  async 'the last consumer leaving during a retry wait stops the retries'(rig) {
    const connector = rig.connector({ reconnectAttempts: 5 });
    const connection = await connector.connect();
    await rig.far.cut();
    await reaches(connector, 'reconnecting');
    const waiting = failureOf(connection.send('never'));
    connection.dispose();
    expect(connector.state).to.equal('disconnected');
    expect(await waiting).to.include({ code: 'DISPOSED' });
    await rig.untilQuiet();
    expect(await rig.dialCount()).to.equal(1);
  },

  async 'after giving up, a new connect counts afresh and resumes the old connections'(rig) {
    const asked: number[] = [];
    const connector = rig.connector({ reconnectAfterMs: (tries) => (asked.push(tries), tries < 2 ? 1 : undefined) });
    const old = record((await connector.connect()).message$);
    const lazy = record(connector.message$);
    await rig.far.mode('refuse');
    await rig.far.cut();
    await reaches(connector, 'disconnected');
    expect(lazy.error).to.include({ code: 'CONNECT_FAILED' });
    await failureOf(connector.connect());
    expect(asked).to.eql([1, 2, 1, 2]);
    await rig.far.mode('accept');
    await connector.connect();
    await rig.far.send('resumed');
    await until(() => old.values.length);
    expect(old).to.deep.include({ values: ['resumed'], error: undefined, completed: false });
  },

  async 'retry() on the lazy message$ dials again'(rig) {
    const connector = rig.connector();
    const seen = record(connector.message$.pipe(retry(1)));
    await reaches(connector, 'connected');
    await rig.far.mode('greet');
    await rig.far.cut();
    await until(() => seen.values.length === 2);
    expect(await rig.dialCount()).to.equal(2);
  },

  async 'a close with 1000 or no code is no failure, and the ladder does not retry it'(rig) {
    const connector = rig.connector({ reconnectAttempts: 5 });
    const errors = record(connector.error$);
    for (const code of [1000, undefined]) {
      const lazy = record(connector.message$);
      await reaches(connector, 'connected');
      await rig.far.close(code);
      await until(() => lazy.error);
      expect(lazy.error).to.include({ code: 'CONNECTION_LOST', closeCode: code ?? 1005 });
      expect((await firstValueFrom(connector.status$)).lastClose).to.eql({ code: code ?? 1005, reason: '' });
    }
    expect(errors.values).to.eql([]);
  },

  async 'backoff() reconnects after a deploy closes with 1000 or 1001'(rig) {
    const connector = rig.connector({ reconnectAfterMs: backoff({ initialMs: 2 }) });
    await connector.connect();
    for (const code of [1000, 1001]) {
      const back = reaches(connector, 'reconnecting').then(() => reaches(connector, 'connected'));
      await rig.far.close(code, 'deploy');
      await back;
      expect((await firstValueFrom(connector.status$)).lastClose).to.eql({ code, reason: 'deploy' });
    }
  },

  async 'providers are asked again for every attempt, and one rejection is one failed attempt'(rig) {
    let asked = 0;
    const failure = new Error('token service is down');
    const protocols = new BehaviorSubject(['v1', 'v0']);
    const params = async () => (++asked === 1 ? Promise.reject(failure) : { token: `a&b #${asked}`, none: undefined });
    const connector = rig.connector(
      { params, protocols, reconnectAfterMs: () => 1 },
      () => `${rig.url}p?x=%7E&token=old`,
    );
    const errors = record(connector.error$);
    await connector.connect();
    expect((await firstValueFrom(connector.status$)).protocol).to.equal('v1');
    protocols.next(['v2']);
    await connector.reconnect();
    expect(errors.values.map(({ cause }) => cause)).to.eql([failure]);
    expect((await rig.far.dials()).map(({ url, protocols }) => [url, protocols])).to.eql([
      ['/p?x=%7E&token=a%26b%20%232', ['v1', 'v0']],
      ['/p?x=%7E&token=a%26b%20%233', ['v2']],
    ]);
  },

  async 'a provider that never answers times out'(rig) {
    expect(await failureOf(rig.connector({ timeoutMs: 20 }, NEVER).connect())).to.include({ code: 'TIMEOUT' });
  },

  async 'an http URL is dialled as ws'(rig) {
    await rig.connector({}, new URL(`${rig.url.replace('ws:', 'http:')}path#part`)).connect();
    expect((await rig.far.dials())[0].url).to.equal('/path');
  },

  async 'no error or log line holds the query string'(rig) {
    await rig.far.mode('refuse');
    const lines: unknown[] = [];
    const logger = (...line: any[]) => lines.push(line, line[2]?.stack, line[2]?.cause?.stack);
    await failureOf(rig.connector({ params: { token: 'hunter22' }, logger }).connect());
    expect(JSON.stringify(lines)).to.contain('CONNECT_FAILED').and.not.to.contain('hunter22');
  },
};
