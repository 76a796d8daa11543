import {
  type Codec,
  createChannel,
  createPeer,
  createRequester,
  jsonCodec,
  multiplex,
  type Peer,
  type Requester,
  stagedLogin,
  type WebSocketConnection,
  type WebSocketConnector,
  type WebSocketOptions,
} from 'rx-socket-connector';
import { MessagePortConnector } from 'rx-socket-connector/browser';
import { createMockPair } from 'rx-socket-connector/mock';
import type { Observable } from 'rxjs';
import { pass } from '../../../../test/support/fakeTime.js';
import { memoryPorts } from '../../../../test/support/memoryPorts.js';
import { range, track } from '../../../../test/support/waiting.js';
import { Server } from './Server.js';

export interface Setup {
  transport: 'mock' | 'ports' | 'slow ports';
  codecMs: number | undefined;
  /** A plain JSON channel with no `prepare`, so that stream items are packed. It overrides `codecMs` and `maxInFlight`. */
  packs: boolean;
  maxInFlight: number;
  /** Where the client's frames are cut in two, for `messageLength` to put together. */
  cutAt: number | undefined;
}

/** A component of the application: a peer and topics, over the connector or a connection of its own. */
interface Part {
  peer: Peer<any, any>;
  topic: (name: string) => Observable<any>;
  watch: (name: string) => Observable<any>;
  request: Requester<any, any>;
  connection?: WebSocketConnection;
  name: string;
  disposed: boolean;
}

/** Something that was asked for, with the ways of failing that events since have made fair. */
interface Work {
  id: number;
  kind: 'call' | 'enqueue' | 'notify' | 'request' | 'stream' | 'topic' | 'watch';
  part: Part;
  excuses: Set<unknown>;
  outcome: { state: string; value?: unknown; error?: any };
  stop: () => void;
  seen?: unknown[];
  topic?: string;
  last?: { key: number; n: number };
}

function slowCodec(ms: number): Codec {
  const later = (value: any) => (ms ? new Promise<any>((done) => setTimeout(done, ms, value)) : Promise.resolve(value));
  return { encode: (value) => later(jsonCodec.encode(value)), decode: (frame) => later(jsonCodec.decode(frame)) };
}

/** No string here holds a bracket. */
function jsonLength(bytes: Uint8Array) {
  let depth = 0;
  return bytes.findIndex((byte) => !(depth += Number((byte | 32) === 123) - Number((byte | 32) === 125))) + 1;
}

function cutFrames(client: any, at: number) {
  const open = client.openSocket.bind(client);
  client.openSocket = (target: unknown, events: any) =>
    open(target, {
      ...events,
      message: (frame: string) => [frame.slice(0, at), frame.slice(at)].forEach(events.message),
    });
}

/** A client with all the upper layers in use, its server, and what must hold between them. */
export class World {
  readonly #client: WebSocketConnector;
  readonly #server: Server;
  readonly #codec: Codec;
  readonly #links: WebSocketConnector[] = [];
  readonly #parts: Part[] = [];
  readonly #work: Work[] = [];
  readonly #deferred: (() => unknown)[] = [];
  readonly #drop: () => void;
  #user = 1;
  #retries = true;
  #lastFailure: unknown;
  #gaveUpWith: unknown;
  /** The connector has given up, and is still telling its subscribers so. */
  #tellingOfLoss = false;
  /** By topic, since a replay can happen inside another topic's delivery. */
  readonly #delivering = new Map<unknown, unknown>();

  constructor({ transport, codecMs, packs, maxInFlight, cutAt }: Setup) {
    const ownCodec = codecMs === undefined ? { ...jsonCodec } : slowCodec(codecMs);
    const codec = (this.#codec = packs ? jsonCodec : ownCodec);
    const server = (this.#server = new Server(codec, packs ? 1000 : maxInFlight));
    const options: WebSocketOptions = {
      idleTimeoutMs: 100,
      timeoutMs: 500,
      messageLength: cutAt === undefined ? undefined : jsonLength,
      handshake: stagedLogin((auth) => auth('user', this.#user), { codec }),
      reconnectAfterMs: (_tries, cause) => {
        if (this.#retries && cause.code !== 'AUTH_FAILED') return 20;
        this.#excuse((this.#gaveUpWith = cause.code));
        this.#tellingOfLoss = true;
        return undefined;
      },
    };
    const accept = (link: WebSocketConnector) => (this.#links.push(link), server.accept(link));
    if (transport === 'mock') {
      const { client, accepted$ } = createMockPair(options);
      accepted$.subscribe(accept);
      this.#client = client;
      this.#drop = () => client.simulateConnectionFailure();
    } else {
      const [near, far] = memoryPorts(transport === 'ports' ? 0 : 3);
      this.#client = new MessagePortConnector(near, options);
      accept(new MessagePortConnector(far, { reconnectAfterMs: () => 5 }));
      this.#drop = () => void this.#links[0].reconnect();
    }
    if (cutAt !== undefined) cutFrames(this.#client, cutAt);
    this.#client.status$.subscribe(({ error }) => (this.#lastFailure = error?.code));
    this.#client.state$.subscribe(() => ((this.#tellingOfLoss = false), this.#emitted()));
    this.#addPart();
  }

  /** Has an action run from inside the next emission, of a state, an item or a topic's value. */
  defer(action: () => unknown) {
    this.#deferred.push(action);
  }

  readonly actions = {
    call: (pick: number) => this.#ask('call', pick, (peer, params, options) => peer.call('work', params, options)),
    notify: (pick: number) => this.#ask('notify', pick, (peer, params) => peer.notify('note', { ...params, ms: 0 })),
    enqueue: (pick: number) =>
      this.#ask('enqueue', pick, (peer, params, { signal }) =>
        peer.enqueue('post', params, { signal, id: `${params.id}` }),
      ),
    // Those that are answered at once share an id, so only their order tells their replies apart.
    request: (pick: number) =>
      this.#ask('request', pick, async (_peer, params, { signal }, { request, name }) => {
        const build = (id: unknown) => ({ jsonrpc: '2.0', id, method: 'work', params });
        return (await request(build, { signal, id: params.ms ? undefined : name })).result;
      }),
    watch: (pick: number) => {
      const work = this.#begin('watch', pick);
      work.topic = `${work.part.name}${pick % 2}`;
      work.excuses.add(-32002);
      this.#subscribe(work, work.part.watch(work.topic), (event) => {
        const { last } = work;
        // A late subscriber begins anywhere. After that each subscription is seen whole, from its snapshot, -1.
        const expected = last?.key === event.key ? last!.n + 1 : -1;
        if (last && event.n !== expected) this.#server.faults.push(`${work.topic} gave ${event.n} for ${expected}`);
        work.last = event;
      });
    },
    stream: (pick: number) => {
      const work = this.#begin('stream', pick);
      const seen: unknown[] = (work.seen = []);
      const user = this.#user;
      const stream = work.part.peer.stream('follow', { user }, { resume: true });
      if (pick % 2) return this.#subscribe(work, stream, (value) => seen.push(value));
      const reader = stream[Symbol.asyncIterator]();
      const read = async () => {
        for (let step; !(step = await reader.next()).done;)
          await new Promise((r) => setTimeout(r, 7, seen.push(step.value)));
      };
      work.outcome = track(read());
      work.stop = () => void reader.return!();
    },
    topic: (pick: number) => {
      const work = this.#begin('topic', pick);
      work.topic = `${work.part.name}${pick % 2}`;
      const subscriber = this.#user;
      this.#subscribe(work, work.part.topic(work.topic), (value) => {
        const { user } = value.params;
        if (user === this.#user) this.#delivering.set(work.topic, value);
        // A value whose first subscriber logs out still reaches the others of that moment.
        const fair = value === this.#delivering.get(work.topic) && subscriber <= user;
        if (user !== this.#user && !fair) this.#server.faults.push(`user ${this.#user} saw a value of user ${user}`);
      });
    },
    cancel: (pick: number) => {
      const live = this.#work.filter(({ outcome }) => outcome.state === 'pending');
      live[pick % live.length]?.stop();
    },
    publish: () => this.#server.publish(),
    refuse: (pick: number) => (this.#server.refusals += 1 + (pick % 2)),
    spoilLogin: (pick: number) => (this.#server.nextLogin = pick % 3 ? 'defer' : 'refuse'),
    drop: () => this.#drop(),
    toggleRetries: () => (this.#retries = !this.#retries),
    reconnect: () => void this.#client.reconnect(),
    disconnect: () => void this.#client.disconnect(),
    changeUser: (pick: number) => {
      this.#excuse('RESET');
      this.#user++;
      const resetting = this.#client.reset();
      if (pick % 3 === 1) void this.#client.reconnect();
      if (pick % 3 === 2) void resetting.then(() => void this.#client.reconnect());
    },
    drain: (pick: number) => void this.#server.current?.peer.drain({ timeoutMs: pick * 10 }),
    shutDown: () => {
      const { link, peer } = this.#server.current ?? {};
      if (link instanceof MessagePortConnector) return;
      peer?.dispose();
      void link?.disposeAsync();
    },
    addPart: () =>
      void this.#client.connect().then(
        (connection) => this.#addPart(connection),
        () => undefined,
      ),
    disposePart: (pick: number) => {
      const part = this.#parts[pick % this.#parts.length];
      if (!part.connection) return;
      part.disposed = true;
      this.#excuse('DISPOSED', part);
      const steps = [() => part.connection!.dispose(), () => part.peer.dispose()];
      for (const step of [steps, [...steps].reverse(), steps.slice(0, 1)][pick % 3]) step();
    },
  };

  /** Mends the link, lets everything finish, and checks the outcome. */
  async finish() {
    const server = this.#server;
    this.#deferred.length = 0;
    this.#retries = true;
    server.nextLogin = 'pass';
    await pass(200);
    const holder = track(this.#client.connect());
    await pass(1500);
    expect(holder.state).toBe('resolved');
    // A server with little room may have none for the rest until the streams have left.
    const roomy = server.maxInFlight > 100;
    const live = (kind: string) => this.#work.filter((work) => work.kind === kind && work.outcome.state === 'pending');
    if (roomy) for (const { seen } of live('stream')) expect(seen).toEqual(range(server.log.length));
    expect(server.current!.socket.topics).toEqual(new Set(live('topic').map(({ topic }) => topic)));
    server.publish();
    await pass(50);
    for (const { last, topic } of live('watch')) {
      expect(server.current!.socket.watches.get(last!.key)).toEqual({ name: topic, n: last!.n + 1 });
    }
    for (const { stop } of [...live('stream'), ...live('topic'), ...live('watch')]) stop();
    await pass(roomy ? 100 : 4000);

    for (const work of this.#work) this.#check(work);
    this.#checkOrder();
    expect([server.faults, server.running, server.log.observed]).toEqual([[], 0, false]);
    expect(server.current!.socket.topics.size).toBe(0);
    // A connection that is disposed during a join never learns the key to leave with.
    const watched = [...server.current!.socket.watches.values()].map(({ name }) => name);
    expect(watched.filter((name) => !this.#parts[parseInt(name)].disposed)).toEqual([]);
    for (const connection of [holder.value, ...this.#parts.map(({ connection }) => connection)]) connection?.dispose();
    expect(this.#client.activeVirtualConnections).toBe(0);
    await pass(200);
    expect(this.#client.state).toBe('disconnected');
    await this.dispose();
    expect(jest.getTimerCount()).toBe(0);
  }

  async dispose() {
    for (const link of [this.#client, ...this.#links]) void link.disposeAsync();
    await pass(20);
  }

  #check({ id, kind, outcome, excuses, seen }: Work) {
    const { state, value, error } = outcome;
    expect([kind, id, state]).not.toContain('pending');
    if (seen) expect(seen).toEqual(range(seen.length));
    if (state === 'resolved' && (kind === 'call' || kind === 'enqueue' || kind === 'request')) {
      expect([value, this.#server.effects.includes(id)]).toEqual([id, true]);
    }
    if (state !== 'rejected' || error === 'cancelled') return;
    // A plain call may fail with any socket, and be refused. An enqueued one is refused only once it is overtaken.
    if (kind === 'call' || kind === 'notify' || kind === 'request') excuses.add('CONNECTION_LOST').add(-32002);
    if (kind === 'enqueue' && this.#server.effects.some((other) => other > id)) excuses.add(1).add(-32002);
    expect({ kind, id, fair: [...excuses] }).toEqual({ kind, id, fair: expect.arrayContaining([error.code]) });
  }

  /** The one exception is documented: "try again" and a drop together hide from the caller that it was overtaken. */
  #checkOrder() {
    const { effects, refused } = this.#server;
    for (const part of this.#parts) {
      const own = this.#work.filter((work) => work.part === part && work.kind === 'enqueue');
      const ids = own.filter(({ outcome }) => outcome.state === 'resolved').map(({ id }) => id);
      const ordered = ids.filter((id) => !refused.get(id)?.some(({ ended }) => ended));
      expect(effects.filter((id) => ordered.includes(id))).toEqual(ordered);
    }
  }

  readonly #emitted = () => this.#deferred.shift()?.();

  #addPart(connection?: WebSocketConnection) {
    const channel = createChannel<any, any>(connection ?? this.#client, { codec: this.#codec, batches: true });
    const tell = (method: string) => (topic: string) => ({ jsonrpc: '2.0', method, params: [topic] });
    const key = (message: any) => message.params.topic;
    const topic = multiplex(channel, { key, subscribe: tell('sub'), unsubscribe: tell('unsub'), replay: 1 });
    const peer = createPeer<any, any>(channel, {
      streamWindow: this.#codec === jsonCodec ? 5 : 2,
      timeoutMs: Infinity,
    });
    const request = createRequester(channel, {
      replyTo: ({ id }) => id,
      error: ({ error }) => error && Object.assign(new Error(), error),
      timeoutMs: Infinity,
    });
    const watch = multiplex(channel, {
      key: (event) => event.key,
      join: async (name: string, { listen, emit, last }) => {
        if (last && last.user !== this.#user) this.#server.faults.push(`user ${this.#user} resumed from ${last.user}`);
        const [params, user] = [{ name, ms: name.endsWith('0') ? 0 : 12 }, this.#user];
        const { result: key } = await request((id) => ({ jsonrpc: '2.0', id, method: 'watch', params }));
        listen(key);
        emit({ key, n: -1, user });
      },
      leave: (_name, { key, send }) => send({ jsonrpc: '2.0', method: 'unwatch', params: [key] }),
    });
    this.#parts.push({ peer, topic, watch, request, connection, name: `${this.#parts.length}/`, disposed: false });
  }

  #begin(kind: Work['kind'], pick: number) {
    const part = this.#parts[(pick >> 1) % this.#parts.length];
    const { state } = this.#client;
    const excuses = new Set<unknown>(part.disposed ? ['DISPOSED'] : []);
    const work: Work = { id: this.#work.length + 1, kind, part, excuses, outcome: { state: 'pending' }, stop() {} };
    if (state === 'disconnected' || state === 'disconnecting') {
      // It may be turned away, with the reason for which there is no socket.
      excuses.add(this.#lastFailure).add(this.#gaveUpWith);
      if (kind === 'enqueue') excuses.add('CONNECTION_LOST');
    }
    // It may join a topic that has yet to hear, even after a `reconnect()` from inside the telling.
    if (this.#tellingOfLoss && (kind === 'topic' || kind === 'watch')) excuses.add(this.#gaveUpWith);
    this.#work.push(work);
    return work;
  }

  #excuse(code: unknown, part?: Part) {
    for (const work of this.#work) {
      const survives = (work.kind === 'topic' || work.kind === 'watch') && code === 'RESET';
      if (!survives && (!part || work.part === part)) work.excuses.add(code);
    }
  }

  #ask(
    kind: Work['kind'],
    pick: number,
    make: (peer: Peer<any, any>, params: any, options: any, part: Part) => Promise<unknown>,
  ) {
    const work = this.#begin(kind, pick);
    const controller = new AbortController();
    work.stop = () => controller.abort('cancelled');
    work.outcome = track(
      make(work.part.peer, { id: work.id, user: this.#user, ms: (pick % 3) * 15 }, controller, work.part),
    );
  }

  #subscribe(work: Work, source: Observable<any>, next: (value: any) => unknown) {
    const end = (state: string, error?: unknown) => Object.assign(work.outcome, { state, error });
    const subscription = source.subscribe({
      next: (value) => (next(value), this.#emitted()),
      error: (error) => (end('rejected', error), this.#emitted()),
      complete: () => end('rejected', { code: 'DISPOSED' }),
    });
    work.stop = () => (subscription.unsubscribe(), end('stopped'));
  }
}
