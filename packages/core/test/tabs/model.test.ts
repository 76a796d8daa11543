import fc from 'fast-check';
import { deduplicate } from 'rx-socket-connector';
import { CountingLog } from '../../../../test/support/CountingLog.js';
import { after, pass } from '../../../../test/support/fakeTime.js';
import { range, record, track } from '../../../../test/support/waiting.js';
import { type OpenTab, Stage, topicsOn } from './fixture.js';

const TABS = 4;
const TOPICS = ['a', 'b'];
const WORK = ['send', 'call', 'enqueue', 'stream', 'topic', 'publish'] as const;
const TROUBLE = [
  'crash',
  'hang',
  'freeze',
  'dispose',
  'disconnect',
  'reconnect',
  'reset',
  'cut',
  'wake',
  'block',
  'show',
  'expire',
  'changeUser',
  'logIn',
  'loseAnswer',
] as const;

const steps = fc.array(
  fc.record({
    what: fc.oneof({ arbitrary: fc.constantFrom(...WORK), weight: 3 }, fc.constantFrom(...TROUBLE)),
    tab: fc.nat(TABS - 1),
    topic: fc.constantFrom(...TOPICS),
    thenMs: fc.constantFrom(0, 0, 1, 2, 5, 20, 150, 400, 2500, 4500),
  }),
  { maxLength: 60, size: 'max' },
);
type Step = typeof steps extends fc.Arbitrary<(infer One)[]> ? One : never;

/** A tab, and all that it has been asked to do. */
class Actor {
  asleep = false;
  gone = false;
  readonly work: { what: string; id: number; outcome: ReturnType<typeof track> }[] = [];
  readonly streams: ReturnType<typeof record>[] = [];
  readonly topics = new Map<string, ReturnType<typeof record<any>>>();
  readonly readings: { values: any[] }[] = [];
  readonly multiplexer;

  readonly tab: OpenTab;
  /** The server refuses this tab's token. */
  expired = false;

  constructor(world: World) {
    const handshake = async (connection: any) => {
      if (this.expired) throw new Error('The token has expired');
      await connection.send(JSON.stringify({ user: world.user }));
    };
    this.tab = world.stage.tab({ handshake }, () => `app:${world.user}`);
    this.multiplexer = topicsOn(this.tab.connector, { replay: 2 });
  }

  toggle(topic: string) {
    this.topics.get(topic)?.stop();
    if (this.topics.delete(topic)) return;
    this.topics.set(topic, record(this.multiplexer(topic)));
    this.readings.push(this.topics.get(topic)!);
  }
}

class World {
  readonly stage;
  readonly actors: Actor[] = [];
  readonly current: Actor[] = [];
  readonly arrived: number[] = [];
  readonly effects: number[] = [];
  readonly faults: string[] = [];
  readonly subscribed = new Map<unknown, Set<string>>();
  readonly log = new CountingLog();
  /** Who was logged in when each piece of work began. */
  readonly owners = new Map<number, number>();
  ids = 0;
  /** Like a cookie, it is the same for all tabs. Each new user has a higher number. */
  user = 1;
  /** The server closes the socket after it has run the next call, and before it has answered. */
  losesNextAnswer = false;

  constructor(delays: number[]) {
    let turn = 0;
    this.stage = new Stage(() => delays[turn++ % delays.length]);
    const once = deduplicate(([id]: any) => (this.effects.push(id), after(10, id)));
    this.stage.serve = ({ link, peer }) => {
      const topics = new Set<string>();
      this.subscribed.set(link, topics);
      let socketUser = 0;
      link.message$.subscribe((frame) => {
        const { sub, unsub, sent, user, method, params } = JSON.parse(frame as string);
        socketUser = user ?? socketUser;
        const id = sent ?? params?.[0];
        if (this.owners.get(id)! < socketUser) this.faults.push(`${id} was sent as a later user`);
        if (method === 'call') this.arrived.push(id);
        if (this.losesNextAnswer && (method === 'call' || method === 'enqueue')) {
          this.losesNextAnswer = false;
          setTimeout(() => link.disconnect(4000), 5);
        }
        if (sent) this.arrived.push(sent);
        if (sub && topics.has(sub)) this.faults.push(`${sub} was subscribed twice`);
        if (sub) topics.add(sub);
        if (unsub && !topics.delete(unsub)) this.faults.push(`${unsub} was not subscribed`);
      });
      peer.perform('call', ([id]: any) => after(10, id));
      peer.perform('enqueue', once);
      peer.performStream('log', (_params, { after }: any) => this.log.follow(after));
    };
  }

  actor(index: number) {
    if (this.current[index] && !this.current[index].gone) return this.current[index];
    this.actors.push(new Actor(this));
    return (this.current[index] = this.actors.at(-1)!);
  }

  publish(topic: string) {
    const n = this.log.append();
    // A leader that hung has a socket until it wakes. What came on both would be a repeat, as after any reconnect.
    for (const { link } of this.stage.open.slice(-1))
      if (this.subscribed.get(link)!.has(topic)) void link.send(JSON.stringify({ topic, n }));
  }

  wake(actor: Actor) {
    if (actor.tab.page.state === 'hung') return actor.tab.page.recover();
    if (actor.asleep) actor.tab.page.fire('resume');
    actor.asleep = false;
  }

  /** `if (confirm('…')) peer.call(…)`, with a user who takes a while to answer. */
  async callAfterDialog({ tab: { page, peer, connector }, work }: Actor, id: number) {
    const shouldSucceed = connector.state === 'connected' && !this.losesNextAnswer;
    page.hang();
    await pass(6000);
    page.recover();
    const outcome = track(peer.call('call', [id]));
    work.push({ what: 'call', id, outcome });
    await pass(1000);
    if (shouldSucceed && outcome.error?.code === 'CONNECTION_LOST') this.faults.push(`${id} failed after a dialog`);
  }

  take({ what, tab: index, topic }: Step) {
    const actor = this.actor(index);
    const { connector, peer, page, mock, crash } = actor.tab;
    const id = ++this.ids;
    const start = (promise: Promise<unknown>) => actor.work.push({ what, id, outcome: track(promise) });
    this.owners.set(id, this.user);
    if (what === 'changeUser') return void this.user++;
    if (what === 'loseAnswer') return void (this.losesNextAnswer = true);
    if (what === 'expire') return void (actor.expired = true);
    if (what === 'publish') return this.publish(topic);
    if (what === 'wake') return this.wake(actor);
    if (what === 'crash') {
      actor.gone = true;
      return crash();
    }
    if (page.state === 'hung' || actor.asleep) return;
    if (what === 'block') return this.callAfterDialog(actor, id);
    actor.gone = what === 'dispose';
    actor.asleep = what === 'freeze';
    if (what === 'send') start(connector.send(JSON.stringify({ sent: id })));
    else if (what === 'call') start(peer.call('call', [id]));
    else if (what === 'enqueue') start(peer.enqueue('enqueue', [id]));
    else if (what === 'stream') actor.streams.push(record(peer.stream('log', [], { resume: true })));
    else if (what === 'topic') actor.toggle(topic);
    else if (what === 'hang') page.hang();
    else if (what === 'freeze') page.fire('freeze');
    else if (what === 'show') page.show();
    else if (what === 'logIn') {
      this.user++;
      start(connector.reset());
      start(connector.reconnect());
    } else if (what === 'cut') mock.simulateConnectionFailure();
    else if (what === 'dispose') start(connector.disposeAsync());
    else start(connector[what]());
  }

  /** Once all have woken and reconnected. One tab with a good token must be enough for that. */
  async check() {
    const living = this.actors.filter(({ gone }) => !gone);
    for (const actor of living) this.wake(actor);
    if (living.length) living.at(-1)!.expired = false;
    this.losesNextAnswer = false;
    await pass(1000);
    // A tab that still has an earlier user's socket keeps it until it reconnects.
    if (this.user > 1) for (const { tab } of living) track(tab.connector.reconnect());
    for (const { tab } of living) track(tab.connector.connect());
    await pass(10_000);
    const isWaiting = () => living.some(({ tab }) => tab.connector.state !== 'connected');
    for (let waits = 0; waits < 30 && isWaiting(); waits++) await pass(10_000);
    await pass(1000);
    const last = TOPICS.map((topic) => (this.publish(topic), this.log.length - 1));
    await pass(1000);

    expect(this.faults).toEqual([]);
    expect(this.stage.open).toHaveLength(living.length ? 1 : 0);
    expect(living.filter(({ tab }) => tab.connector.state !== 'connected')).toEqual([]);
    expect(living.filter(({ tab }) => tab.role() === 'leader')).toHaveLength(this.stage.open.length);
    for (const ids of [this.arrived, this.effects]) expect(new Set(ids).size).toBe(ids.length);
    const wanted = new Set(living.flatMap(({ topics }) => [...topics.keys()]));
    for (const { link } of this.stage.open) expect(this.subscribed.get(link)).toEqual(wanted);

    for (const { tab, work, streams, readings } of this.actors) {
      if (tab.page.state !== 'crashed') expect(work.filter(({ outcome }) => outcome.state === 'pending')).toEqual([]);
      const done = (kind: string) => work.filter(({ what, outcome }) => what === kind && outcome.state === 'resolved');
      for (const { id, outcome } of [...done('call'), ...done('enqueue')]) expect(outcome.value).toBe(id);
      for (const [kind, seen] of [
        ['send', this.arrived],
        ['enqueue', this.effects],
      ] as const) {
        const ids = done(kind).map(({ id }) => id);
        expect(seen.filter((id) => ids.includes(id))).toEqual(ids);
      }
      for (const { values } of streams) expect(values).toEqual(range(values.length));
      for (const { values } of readings) expect(values.filter(({ n }, index) => n <= values[index - 1]?.n)).toEqual([]);
    }
    for (const { streams, topics } of living) {
      for (const { values, error } of streams)
        expect(error?.code ?? values.length).toBe(error ? 'RESET' : this.log.length);
      for (const [topic, { values }] of topics) expect(values.at(-1).n).toBe(last[TOPICS.indexOf(topic)]);
    }
  }
}

const runs = Number(process.env.MODEL_RUNS ?? 150);

test(
  'in any order of work and trouble, tabs share one socket, and nothing that resolved is lost, doubled or reordered',
  async () => {
    const property = fc.asyncProperty(
      steps,
      fc.array(fc.constantFrom(0, 1, 1, 3, 30), { minLength: 1, maxLength: 7 }),
      async (steps, delays) => {
        const world = new World(delays);
        try {
          for (const step of steps) {
            const blocking = world.take(step);
            if (blocking) await blocking;
            if (step.thenMs) await pass(step.thenMs);
          }
          await world.check();
        } finally {
          await world.stage.end();
        }
      },
    );
    await fc.assert(property, { seed: Number(process.env.MODEL_SEED ?? 15), numRuns: runs });
  },
  60_000 + runs * 200,
);
