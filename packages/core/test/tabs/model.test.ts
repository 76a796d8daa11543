import fc from 'fast-check';
import { deduplicate } from 'rx-socket-connector';
import { CountingLog } from '../../../../test/support/CountingLog.js';
import { after, pass } from '../../../../test/support/fakeTime.js';
import { range, record, track } from '../../../../test/support/waiting.js';
import { type OpenTab, Stage, topicsOn } from './fixture.js';

const TABS = 4;
const TOPICS = ['a', 'b'];
const WORK = ['send', 'call', 'enqueue', 'stream', 'topic', 'publish'] as const;
const TROUBLE = ['crash', 'hang', 'freeze', 'dispose', 'disconnect', 'reconnect', 'reset', 'cut', 'wake'] as const;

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

  constructor(readonly tab: OpenTab) {
    this.multiplexer = topicsOn(tab.connector, { replay: 2 });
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
  ids = 0;

  constructor(delays: number[]) {
    let turn = 0;
    this.stage = new Stage(() => delays[turn++ % delays.length]);
    const once = deduplicate(([id]: any) => (this.effects.push(id), after(10, id)));
    this.stage.serve = ({ link, peer }) => {
      const topics = new Set<string>();
      this.subscribed.set(link, topics);
      link.message$.subscribe((frame) => {
        const { sub, unsub, sent } = JSON.parse(frame as string);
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
    this.actors.push(new Actor(this.stage.tab()));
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

  take({ what, tab: index, topic }: Step) {
    const actor = this.actor(index);
    const { connector, peer, page, mock, crash } = actor.tab;
    const id = ++this.ids;
    const start = (promise: Promise<unknown>) => actor.work.push({ what, id, outcome: track(promise) });
    if (what === 'publish') return this.publish(topic);
    if (what === 'wake') return this.wake(actor);
    if (what === 'crash') {
      actor.gone = true;
      return crash();
    }
    if (page.state === 'hung' || actor.asleep) return;
    actor.gone = what === 'dispose';
    actor.asleep = what === 'freeze';
    if (what === 'send') start(connector.send(JSON.stringify({ sent: id })));
    else if (what === 'call') start(peer.call('call', [id]));
    else if (what === 'enqueue') start(peer.enqueue('enqueue', [id]));
    else if (what === 'stream') actor.streams.push(record(peer.stream('log', [], { resume: true })));
    else if (what === 'topic') actor.toggle(topic);
    else if (what === 'hang') page.hang();
    else if (what === 'freeze') page.fire('freeze');
    else if (what === 'cut') mock.simulateConnectionFailure();
    else if (what === 'dispose') start(connector.disposeAsync());
    else start(connector[what]());
  }

  /** Once all have woken and reconnected. */
  async check() {
    const living = this.actors.filter(({ gone }) => !gone);
    for (const actor of living) this.wake(actor);
    await pass(1000);
    for (const { tab } of living) track(tab.connector.connect());
    await pass(10_000);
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
            world.take(step);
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
