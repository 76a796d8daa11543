import assert from 'node:assert/strict';
import { type SocketEvents, type WebSocketConnection, WebSocketConnectorBase } from 'rx-socket-connector';
import type { Subscription } from 'rxjs';
import { record, track } from '../../../../test/support/waiting.js';

export interface Action {
  kind: keyof World['actions'];
  pick: number;
}

interface Socket {
  events: SocketEvents;
  phase: 'dialling' | 'open' | 'closing' | 'dropped';
  writable: boolean;
}

const LEGAL: Record<string, string[]> = {
  disconnected: ['connecting', 'disposing'],
  connecting: ['connected', 'reconnecting', 'disconnecting', 'disconnected', 'disposing'],
  connected: ['reconnecting', 'disconnecting', 'disconnected', 'disposing'],
  reconnecting: ['connected', 'disconnecting', 'disconnected', 'disposing'],
  disconnecting: ['disconnected', 'connecting', 'disposing'],
  disposing: ['disposed'],
  disposed: [],
};

/** A transport whose every event, however late or out of place, is the test's to raise. */
class Puppet extends WebSocketConnectorBase {
  makeSocket!: (events: SocketEvents) => any;
  protected openSocket = (_target: unknown, events: SocketEvents) => this.makeSocket(events);
  override wake = () => super.wake();
}

/** One connector, everything that can be done to it, and what must hold whatever is done. */
export class World {
  readonly connector: Puppet;
  readonly sockets: Socket[] = [];
  readonly connections: WebSocketConnection[] = [];
  readonly subscriptions: Subscription[] = [];
  readonly controllers: AbortController[] = [];
  readonly handshakes: (() => void)[] = [];
  readonly connects: ReturnType<typeof track>[] = [];
  readonly sends: ReturnType<typeof track>[] = [];
  readonly others: ReturnType<typeof track>[] = [];
  readonly written: number[] = [];
  readonly inboxes: number[][] = [];
  readonly streams: ReturnType<typeof record<unknown>>[] = [];
  readonly violations: string[] = [];
  readonly armed = new Map<string, Action[]>();
  readonly states: string[][];
  frames = 0;
  /** When each frame went out, of whatever kind. */
  readonly wroteAt: number[] = [];
  readonly shown: string[] = [];
  readonly rate: { messages: number; perMs: number } | undefined;

  constructor({ retries, handshake, slowProvider, ...options }: any) {
    this.rate = options.sendRate;
    const url = () => (this.fire('provider'), slowProvider ? Promise.resolve('ws://model') : 'ws://model');
    const connector = (this.connector = new Puppet(url, {
      ...options,
      timeoutMs: 1000,
      answerPing: (frame) => (frame === 'ping' ? (this.fire('answerPing'), 'pong') : undefined),
      onFrame: (direction, frame) => (direction === 'out' && this.shown.push(String(frame)), this.fire('onFrame')),
      reconnectAfterMs: (tries) => (this.fire('policy'), tries <= retries ? 100 : undefined),
      handshake: handshake ? () => new Promise<void>((finish) => this.handshakes.push(finish)) : undefined,
    }));
    connector.makeSocket = (events) => this.makeSocket(events);
    const before = record(connector.state$);
    connector.state$.subscribe(() => this.fire('state'));
    connector.status$.subscribe(() => this.fire('status'));
    connector.error$.subscribe(() => this.fire('error'));
    const after = record(connector.state$);
    this.states = [before.values, after.values];
    this.streams.push(before, after, record(connector.status$), record(connector.error$));
  }

  readonly actions = {
    connect: () => {
      const connecting = this.connector.connect({ signal: this.signal() }).then((connection) => {
        this.connections.push(connection);
        connection.subscribe(this.inbox());
        this.streams.push(record(connection.message$));
      });
      this.connects.push(track(connecting));
    },
    subscribe: () => this.subscriptions.push(this.connector.message$.subscribe({ next: this.inbox(), error: () => 0 })),
    abort: (pick: number) => choose(this.controllers, pick)?.abort(),
    release: (pick: number) =>
      pick % 2 ? choose(this.subscriptions, pick >> 1)?.unsubscribe() : choose(this.connections, pick >> 1)?.dispose(),
    send: (pick: number) => this.send(choose(this.connections, pick) ?? this.connector),
    lazySend: () => this.send(this.connector),
    disconnect: () => this.others.push(track(this.connector.disconnect())),
    reconnect: () => this.others.push(track(this.connector.reconnect())),
    reset: () => this.others.push(track(this.connector.reset())),
    dispose: () => this.others.push(track(this.connector.disposeAsync())),
    wake: () => this.connector.wake(),
    open: () => {
      const socket = this.sockets.at(-1);
      if (socket?.phase !== 'dialling') return;
      socket.phase = 'open';
      socket.events.open();
    },
    frame: () => this.sockets.at(-1)?.events.message(String(++this.frames)),
    ping: () => this.sockets.at(-1)?.events.message('ping'),
    error: () => this.sockets.at(-1)?.events.error(new Error('survivable')),
    close: (pick: number) => choose(this.sockets.slice(-2), pick >> 3)?.events.close({ code: pick % 2 ? 1000 : 1006 }),
    backUp: () => this.sockets.length && (this.sockets.at(-1)!.writable = false),
    drain: () => {
      const socket = this.sockets.at(-1);
      if (socket) socket.writable = true;
      socket?.events.drain();
    },
    finishHandshake: (pick: number) => choose(this.handshakes, pick >> 3)?.(),
    stale: (pick: number) => {
      const { events } =
        choose(
          this.sockets.filter(({ phase }) => phase === 'dropped'),
          pick,
        ) ?? {};
      const before = this.states[0].length;
      const idle = !this.firing;
      events?.open();
      events?.message('-1');
      events?.drain();
      events?.close({});
      this.expect(!idle || this.states[0].length === before, 'an abandoned socket changed the state');
    },
  };

  firing = 0;

  perform({ kind, pick }: Action) {
    this.actions[kind](pick);
  }

  arm(trigger: string, action: Action) {
    this.armed.set(trigger, [...(this.armed.get(trigger) ?? []), action]);
  }

  fire(trigger: string) {
    const action = this.armed.get(trigger)?.shift();
    this.firing++;
    if (action) this.perform(action);
    this.firing--;
  }

  async wait(ms: number) {
    await jest.advanceTimersByTimeAsync(ms);
    if (this.connector.wasDisposed) return;
    const pending = (outcomes: { state: string }[]) => outcomes.filter(({ state }) => state === 'pending').length;
    const held =
      pending(this.connects) +
      this.connections.filter(({ wasDisposed }) => !wasDisposed).length +
      this.subscriptions.filter(({ closed }) => !closed).length;
    const lazySends = this.connector.activeVirtualConnections - held;
    assert(lazySends >= 0 && lazySends <= pending(this.sends), 'the count of virtual connections is wrong');
    const waiting = pending([...this.connects, ...this.sends, ...this.others]);
    if (this.connector.state === 'disconnected')
      assert.equal(waiting, 0, 'a promise waits for a socket that is not coming');
    if (this.connector.state === 'connected' && this.sockets.at(-1)!.writable && this.withinRate())
      assert.equal(waiting, 0, 'a promise is stuck');
    if (!this.connector.activeVirtualConnections && !pending(this.others)) {
      assert(!['connecting', 'reconnecting'].includes(this.connector.state), 'it dials with no demand');
    }
  }

  checkAlways() {
    assert.deepEqual(this.violations, []);
    const [states, otherView] = this.states;
    assert.deepEqual(otherView, states, 'subscribers saw different orders');
    assert.equal(states.at(-1), this.connector.state);
    states.reduce((from, to) => (assert(LEGAL[from].includes(to), `${from} → ${to}`), to));
    if (this.connector.state === 'connected') assert.equal(this.sockets.at(-1)!.phase, 'open');
    if (this.connector.state === 'disconnected')
      assert.equal(this.live().length, 0, 'a socket is live while disconnected');
  }

  async finish() {
    this.actions.dispose();
    await this.wait(1001);
    this.checkAlways();
    assert.equal(this.connector.state, 'disposed');
    for (const { state } of [...this.connects, ...this.sends, ...this.others]) assert.notEqual(state, 'pending');
    const resolved = this.sends.flatMap(({ state }, index) => (state === 'resolved' ? [index] : []));
    assert.deepEqual(this.written, resolved, 'the resolved sends are not those written, once and in order');
    assert.deepEqual(
      this.shown.filter((frame) => frame !== 'pong').map(Number),
      this.written,
      'onFrame saw something else',
    );
    for (const inbox of this.inboxes)
      inbox.reduce((last, frame) => (assert(frame > last, 'a stale or repeated frame'), frame), 0);
    assert(
      this.sockets.every(({ phase }) => phase === 'dropped'),
      'a socket is left',
    );
    assert(
      this.streams.every(({ completed }) => completed) && this.subscriptions.every(({ closed }) => closed),
      'a stream is left',
    );
    assert.equal(jest.getTimerCount(), 0, 'a timer is left');
  }

  private withinRate() {
    const { messages = Infinity, perMs = 0 } = this.rate ?? {};
    return this.wroteAt.filter((at) => Date.now() - at < perMs).length < messages;
  }

  private live() {
    return this.sockets.filter(({ phase }) => phase === 'dialling' || phase === 'open');
  }

  /** The connector contains what its callbacks throw, so a violation seen inside one is noted for later. */
  private expect(holds: boolean, violation: string) {
    if (!holds) this.violations.push(violation);
  }

  private makeSocket(events: SocketEvents) {
    this.expect(!this.live().length, 'two sockets are live');
    const socket: Socket = { events, phase: 'dialling', writable: true };
    this.sockets.push(socket);
    return {
      get writable() {
        return socket.writable;
      },
      ping: () => this.wroteAt.push(Date.now()),
      send: (frame: string) => {
        this.expect(frame === 'pong' || this.withinRate(), 'a write beyond the rate');
        this.wroteAt.push(Date.now());
        if (frame === 'pong') return this.expect(socket.phase !== 'dropped', 'an answer to a dropped socket');
        this.expect(socket.phase === 'open' && socket.writable, 'a write to a socket that cannot take it');
        this.written.push(Number(frame));
        this.fire('write');
      },
      close: () => {
        this.expect(socket.phase === 'open', 'a close of a socket that is not open');
        socket.phase = 'closing';
      },
      drop: () => {
        this.expect(socket.phase !== 'dropped', 'a socket was dropped twice');
        socket.phase = 'dropped';
      },
    };
  }

  private send(link: Pick<WebSocketConnection, 'send'>) {
    const index = this.sends.push(undefined!) - 1;
    this.sends[index] = track(link.send(String(index), { signal: this.signal() }));
  }

  private signal() {
    return this.controllers[this.controllers.push(new AbortController()) - 1].signal;
  }

  private inbox() {
    const frames: number[] = [];
    this.inboxes.push(frames);
    return (frame: unknown) => (frames.push(Number(frame)), this.fire('message'));
  }
}

/** Counts from the newest, where most is at stake. */
function choose<T>(list: T[], pick: number): T | undefined {
  return list[list.length - 1 - (pick % list.length)];
}
