import { expect } from 'chai';
import { config, firstValueFrom, from } from 'rxjs';
import { failureOf, nextTask, range, record, until } from '../../support/waiting.js';
import { plain } from '../farEnd.js';
import { reaches, type Scenarios } from '../rig.js';

export const frames: Scenarios = {
  async 'a greeting that comes with the upgrade reaches all who subscribe right after connect'(rig) {
    await rig.far.mode('greet');
    const connector = rig.connector();
    const wrapped = async () => (await Promise.all([connector.connect()]))[0];
    const lazy = record(connector.message$);
    const connection = await wrapped();
    const seen = [record(connection.message$), record(from(connection)), lazy];
    await until(() => seen.every(({ values }) => values.length === 2));
    for (const { values } of seen) expect(values).to.eql(['hello', 'again']);
  },

  async 'nothing is kept for later subscribers'(rig) {
    await rig.far.mode('greet');
    const connector = rig.connector();
    const lazy = record(connector.message$);
    const connection = await connector.connect();
    await until(() => lazy.values.length === 2);
    await nextTask();
    const next = firstValueFrom(connection.message$);
    await rig.far.send('new');
    expect(await next).to.equal('new');
  },

  async 'text, binary, empty and fragmented frames keep their types and order'(rig) {
    const seen = record((await rig.connector().connect()).message$);
    await rig.far.send('\ufefftéxt 🙂', '', [1, 2, 3], []);
    await rig.far.sendInFragments('frag', 'ments');
    await rig.far.sendInFragments([4], [5, 6]);
    await until(() => seen.values.length === 6);
    expect(seen.values.map(plain)).to.eql(['\ufefftéxt 🙂', '', [1, 2, 3], [], 'fragments', [4, 5, 6]]);
    for (const bytes of seen.values.filter((frame) => typeof frame !== 'string')) {
      expect(bytes.constructor).to.equal(Uint8Array);
      expect(bytes.buffer.byteLength).to.equal(bytes.length);
    }
  },

  async "a subscriber's throw goes to RxJS's handler, and harms no other"(rig) {
    const reported: unknown[] = [];
    config.onUnhandledError = (error) => reported.push(error.message);
    try {
      const connection = await rig.connector().connect();
      connection.subscribe((frame) => {
        throw new Error(`at ${frame}`);
      });
      const other = record(connection.message$);
      await rig.far.send('one', 'two');
      await until(() => reported.length === 2);
      expect(other.values).to.eql(['one', 'two']);
      expect(reported).to.eql(['at one', 'at two']);
    } finally {
      config.onUnhandledError = null;
    }
  },

  async 'a message over maxMessageBytes fails the socket'(rig) {
    const connector = rig.connector({ maxMessageBytes: 8 });
    const seen = record(connector.message$);
    await reaches(connector, 'connected');
    await rig.far.send('éééé', 'ééééa');
    await until(() => seen.error);
    expect(seen.values).to.eql(['éééé']);
    expect(seen.error).to.include({ code: 'MESSAGE_TOO_BIG', closeCode: 1009 });
    expect(seen.error.message).to.contain('maxMessageBytes');
  },

  async 'what is sent is the data as it was at the call, in call order'(rig) {
    const connector = rig.connector();
    const bytes = new Uint8Array([1, 2, 3, 4]);
    const sendAll = () => {
      const sends = [bytes, 'text', bytes.subarray(1, 3), '', new DataView(bytes.buffer, 2), bytes.buffer].map((data) =>
        connector.send(data),
      );
      bytes.reverse();
      return Promise.all(sends);
    };
    await sendAll();
    await sendAll();
    expect(await rig.received(12)).to.eql([
      ...[[1, 2, 3, 4], 'text', [2, 3], '', [3, 4], [1, 2, 3, 4]],
      ...[[4, 3, 2, 1], 'text', [3, 2], '', [2, 1], [4, 3, 2, 1]],
    ]);
  },

  async 'data that is neither text nor bytes rejects, and the socket stays'(rig) {
    const connector = rig.connector();
    const connection = await connector.connect();
    const errors = record(connector.error$);
    for (const data of [{}, null, undefined, 42, [1]]) void connection.send(data as any);
    expect(errors.values.map(({ name }) => name)).to.eql(range(5).map(() => 'TypeError'));
    await connection.send('fine');
    expect(await rig.received(1)).to.eql(['fine']);
  },

  async 'an abort withdraws a message that is still waiting'(rig) {
    const connector = rig.connector();
    const controller = new AbortController();
    const sends = [connector.send('a'), failureOf(connector.send('b', controller)), connector.send('c')];
    controller.abort('withdrawn');
    expect((await Promise.all(sends))[1]).to.equal('withdrawn');
    expect(await failureOf(connector.send('d', controller))).to.equal('withdrawn');
    await connector.send('e');
    expect(await rig.received(3)).to.eql(['a', 'c', 'e']);
  },

  async 'a message sent on Connected follows the buffered ones'(rig) {
    const connector = rig.connector();
    connector.state$.subscribe((state) => state === 'connected' && void connector.send('on connected'));
    await Promise.all([connector.send('first'), connector.send('second')]);
    expect(await rig.received(3)).to.eql(['first', 'second', 'on connected']);
  },

  async 'sending through an outage stops at the bound, and loses nothing accepted'(rig) {
    await rig.far.mode('refuse');
    const connector = rig.connector({ sendBufferBytes: 5, reconnectAfterMs: () => 60_000 });
    const accepted = ['éé', ''].map((text) => connector.send(text));
    await reaches(connector, 'reconnecting');
    const errors = record(connector.error$);
    const full = await failureOf(connector.send(''));
    expect(full.code).to.equal('BUFFER_FULL');
    expect(errors.values).to.eql([full]);
    await rig.far.mode('accept');
    await Promise.all([connector.reconnect(), ...accepted]);
    expect(await rig.received(2)).to.eql(['éé', '']);
  },

  async 'with no buffer, nothing waits and an open socket still sends'(rig) {
    const connector = rig.connector({ sendBufferBytes: 0 });
    expect(await failureOf(connector.send(''))).to.include({ code: 'BUFFER_FULL' });
    await (await connector.connect()).send('now');
    expect(await rig.received(1)).to.eql(['now']);
  },

  async 'an orderly close flushes first'(rig) {
    const connector = rig.connector();
    const connection = await connector.connect();
    const sends = range(40).map(() => connection.send(new Uint8Array(100_000)));
    await Promise.all([connector.disposeAsync(), ...sends]);
    expect(await rig.received(40)).to.have.length(40);
  },
};

/** The mock's far end takes everything at once, so these need real sockets. */
export const backpressure: Scenarios = {
  async 'a server that does not read makes sends wait, then refuses them at the bound, and drops none'(rig) {
    const connection = await rig.connector({ sendBufferBytes: 4 * 2 ** 20 }).connect();
    await rig.far.freeze();
    const sends = [];
    let refusal: any;
    while (!refusal && sends.length < 400) {
      sends.push(
        connection.send(new Uint8Array(2 ** 19)).then(
          () => 1,
          (error) => ((refusal = error), 0),
        ),
      );
      await nextTask();
    }
    expect(refusal).to.include({ code: 'BUFFER_FULL' });
    await rig.far.thaw();
    const accepted = (await Promise.all(sends)).reduce((sum, one) => sum + one);
    await connection.send('end');
    const received = await rig.received(accepted + 1);
    expect(received.indexOf('end')).to.equal(accepted);
  },

  async 'disposal rejects what a server that does not read has left waiting'(rig) {
    const connector = rig.connector({ timeoutMs: 500 });
    const connection = await connector.connect();
    await rig.far.freeze();
    const sends = range(48).map(() => connection.send(new Uint8Array(2 ** 20)));
    await connector.disposeAsync();
    expect(await failureOf(sends.at(-1)!)).to.include({ code: 'DISPOSED' });
  },
};
