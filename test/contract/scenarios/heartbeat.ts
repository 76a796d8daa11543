import { expect } from 'chai';
import { firstValueFrom } from 'rxjs';
import { nextTask, record, until } from '../../support/waiting.js';
import type { Scenarios } from '../rig.js';

export const heartbeat: Scenarios = {
  async 'a link that goes silent with no FIN is abandoned without waiting for its close'(rig) {
    const options = { heartbeatIntervalMs: 50, heartbeatTimeoutMs: 100, timeoutMs: 60_000, reconnectAttempts: 1 };
    const connector = rig.connector(options);
    const failure = firstValueFrom(connector.error$);
    await connector.connect();
    await rig.far.freeze();
    expect(await failure).to.include({ code: 'TIMEOUT', message: 'The heartbeat went unanswered for 100 ms' });
    expect(connector.state).to.equal('reconnecting');
  },

  async 'any frame proves life, and only heartbeat replies are kept from message$'(rig) {
    const connector = rig.connector({
      heartbeatIntervalMs: 10,
      heartbeatTimeoutMs: 2000,
      heartbeatPayload: () => 'ping',
      isHeartbeatReply: (frame) => frame === 'pong',
    });
    const seen = record((await connector.connect()).message$);
    for (const [index, answer] of ['data', 'pong', 'more data'].entries()) {
      expect((await rig.received(index + 1))[index]).to.equal('ping');
      await rig.far.send(answer);
    }
    await until(() => seen.values.length === 2);
    expect(seen.values).to.eql(['data', 'more data']);
    expect(connector.state).to.equal('connected');
  },

  async 'a healthy link survives a thread that is blocked past the timeout'(rig) {
    const connector = rig.connector({
      heartbeatIntervalMs: 10,
      heartbeatTimeoutMs: 300,
      heartbeatPayload: () => 'ping',
    });
    const errors = record(connector.error$);
    const seen = record((await connector.connect()).message$);
    await rig.received(1);
    for (const end = Date.now() + 700; Date.now() < end;);
    await nextTask();
    await rig.far.send('pong');
    await until(() => seen.values.length || errors.values.length);
    expect(errors.values).to.eql([]);
  },
};
