import fc from 'fast-check';
import { deduplicate, type OutboxStore, RpcError } from 'rx-socket-connector';
import { after, pass } from '../../../../test/support/fakeTime.js';
import { never } from '../../../../test/support/pair.js';
import { track } from '../../../../test/support/waiting.js';
import { type OutboxTab, Site } from './fixture.js';

const USERS = ['ann', 'bob'];
const WORK = [
  ...['enqueue', 'enqueue', 'enqueue', 'enqueue in both tabs', 'enqueue around a remount'],
  ...['retry', 'retry', 'discard'],
] as const;
const TROUBLE = ['remount', 'remount', 'reload', 'freeze', 'hang', 'wake', 'cut', 'change user', 'evict'] as const;
/** What the server does with each arrival, in turn. Those that end in "lost" or "late" run the handler. */
const REPLIES = [
  ...['answer', 'answer', 'answer', 'refuse', 'try again', 'not found', 'not logged in', 'user changes'],
  ...['answer lost', 'socket lost', 'answer late', 'refusal lost', 'arrives late'],
] as const;
const STORE_FAULTS = ['none', 'none', 'none', 'none', 'none', 'slow', 'fails', 'fails after the write'] as const;

const scenarios = fc.record({
  steps: fc.array(
    fc.record({
      what: fc.oneof({ arbitrary: fc.constantFrom(...WORK), weight: 2 }, fc.constantFrom(...TROUBLE)),
      tab: fc.nat(1),
      thenMs: fc.constantFrom(0, 0, 1, 5, 30, 150, 700, 2500),
    }),
    { maxLength: 40, size: 'max' },
  ),
  replies: fc.array(fc.constantFrom(...REPLIES), { maxLength: 30, size: 'max' }),
  storeFaults: fc.array(fc.constantFrom(...STORE_FAULTS), { maxLength: 120, size: 'max' }),
  delays: fc.array(fc.constantFrom(0, 1, 1, 3, 30), { minLength: 1, maxLength: 7 }),
  onFailure: fc.constantFrom('continue' as const, 'halt' as const),
});
type Scenario = typeof scenarios extends fc.Arbitrary<infer One> ? One : never;

/** One call of `enqueue`. */
interface Receipt {
  id: string;
  tab: OutboxTab;
  owner: string;
  stored: ReturnType<typeof track>;
  answer: ReturnType<typeof track>;
}

class World {
  readonly site;
  readonly tabs: OutboxTab[] = [];
  readonly owners = new Map<OutboxTab, string>();
  readonly frozen = new Set<OutboxTab>();
  readonly receipts: Receipt[] = [];
  readonly effects: { id: string; owner: string; ranAs: string }[] = [];
  readonly discarded = new Set<string>();
  /** The entries that a tab has listed as failed. */
  readonly failed = new Set<string>();
  /** What the store held at an eviction. The outbox can only try to save those. */
  readonly evicted = new Set<string>();
  readonly writtenInBoth = new Set<string>();
  readonly replies;
  readonly storeFaults;
  token = 'ann';
  ids = 0;

  constructor(readonly scenario: Scenario) {
    let turn = 0;
    this.replies = [...scenario.replies];
    this.storeFaults = [...scenario.storeFaults];
    this.site = new Site(() => scenario.delays[turn++ % scenario.delays.length]);
    let refuses = false;
    const once = deduplicate(({ id, owner }: any, { message }: any) => {
      if (refuses) throw new RpcError(409, 'Refused');
      this.effects.push({ id, owner, ranAs: message.token });
      return after(10, id);
    });
    this.site.serve = (peer, end) => {
      peer.perform('whoami', (_params, { message }: any) => after(5, message.token));
      peer.perform('save', async (params: any, context) => {
        const reply = this.replies.shift() ?? 'answer';
        if (reply === 'try again') throw new RpcError(503, 'Busy', undefined, { retryAfterMs: 200 });
        if (reply === 'not found') throw new RpcError(-32601, 'Method not found');
        if (reply === 'not logged in') throw new RpcError(-32001, 'Not logged in');
        if (reply === 'user changes') this.changeUser();
        if (reply === 'arrives late') await after(1500, 0);
        refuses = reply === 'refuse' || reply === 'refusal lost';
        const result = Promise.resolve(once(params, context));
        await result.catch(() => undefined);
        if (reply === 'socket lost') void end.disconnect(1011);
        if (reply === 'answer late') await after(1500, 0);
        return reply.endsWith('lost') ? never() : result;
      });
    };
    for (const index of [0, 1]) this.open(index);
  }

  /** Like IndexedDB, it applies operations in the order in which they were started, and only reports them late. */
  storeFor(tab: () => OutboxTab): OutboxStore {
    const { store } = this.site;
    const run = async <T>(operation: () => Promise<T>) => {
      await undefined;
      if (tab().page.state === 'crashed') return never();
      const fault = this.storeFaults.shift() ?? 'none';
      const result = fault === 'fails' ? undefined : await operation();
      await tab().page.zone.runOutsideAngular(() => after(fault === 'slow' ? 1200 : 2, 0));
      if (fault.startsWith('fails')) throw new Error('The store failed');
      return result as T;
    };
    return {
      name: store.name,
      list: () => run(() => store.list()),
      get: (key) => run(() => store.get(key)),
      put: (key, text) => run(() => store.put(key, text)),
      delete: (key) => run(() => store.delete(key)),
    };
  }

  open(index: number) {
    const tab: OutboxTab = this.site.tab({
      store: this.storeFor(() => tab),
      owner: this.token,
      identify: (peer) => peer.call('whoami'),
      prepare: (message) => ({ ...message, token: this.token }),
      onFailure: this.scenario.onFailure,
      maxTries: 2,
      timeoutMs: 1000,
    });
    this.tabs[index] = tab;
    this.onMounted(tab);
  }

  remount(tab: OutboxTab) {
    tab.mount({ owner: this.token });
    this.onMounted(tab);
  }

  onMounted(tab: OutboxTab) {
    this.owners.set(tab, this.token);
    tab.outbox.items$.subscribe((items) => items.forEach(({ id, error }) => error && this.failed.add(id)));
  }

  changeUser() {
    this.token = USERS.find((user) => user !== this.token)!;
  }

  isAwake(tab: OutboxTab) {
    return tab.page.state === 'running' && !this.frozen.has(tab);
  }

  wake(tab: OutboxTab) {
    if (tab.page.state === 'hung') tab.page.recover();
    if (this.frozen.delete(tab)) tab.page.fire('resume');
  }

  enqueue(tab: OutboxTab, id: string) {
    const owner = this.owners.get(tab)!;
    const { stored, answer } = tab.outbox.enqueue('save', { id, owner }, { id });
    this.receipts.push({ id, tab, owner, stored: track(stored), answer: track(answer) });
  }

  async take({ what, tab: index }: Scenario['steps'][number]) {
    const tab = this.tabs[index];
    if (what === 'wake') return this.wake(tab);
    if (what === 'change user') return this.changeUser();
    if (what === 'evict') {
      for (const [key, text] of await this.site.store.list()) {
        this.evicted.add(JSON.parse(text).id);
        await this.site.store.delete(key);
      }
    } else if (what === 'reload') {
      tab.page.crash();
      void tab.client.disposeAsync();
      return this.open(index);
    }
    if (!this.isAwake(tab)) return;
    const id = `${++this.ids}`;
    if (what === 'enqueue') this.enqueue(tab, id);
    else if (what === 'remount') this.remount(tab);
    else if (what === 'hang') tab.page.hang();
    else if (what === 'cut') tab.client.simulateConnectionFailure();
    else if (what === 'retry') for (const item of tab.items) void tab.outbox.retry(item.id);
    else if (what === 'freeze') {
      this.frozen.add(tab);
      tab.page.fire('freeze');
    } else if (what === 'discard' && tab.items.length) {
      this.discarded.add(tab.items[0].id);
      void tab.outbox.discard(tab.items[0].id);
    } else if (what === 'enqueue around a remount') {
      for (const suffix of ['a', 'b', 'c']) this.enqueue(tab, id + suffix);
      this.remount(tab);
      this.enqueue(tab, id);
    } else if (what === 'enqueue in both tabs') {
      const writers = this.tabs.filter((each) => this.isAwake(each) && this.owners.get(each) === this.owners.get(tab));
      for (const writer of writers) this.enqueue(writer, id);
      if (writers.length > 1) this.writtenInBoth.add(id);
    }
  }

  /** Ends all trouble, and lets each user in turn send what is left. Returns what is still listed. */
  async settle() {
    this.storeFaults.length = 0;
    this.replies.length = 0;
    for (const tab of this.tabs) this.wake(tab);
    const listed = new Set<string>();
    for (const user of USERS) {
      this.token = user;
      await pass(45_000);
      for (const { tab, owner, id, answer } of this.receipts) {
        // An answer may wait only for an entry that its tab still lists.
        if (!this.tabs.includes(tab) || owner !== this.owners.get(tab) || answer.state !== 'pending') continue;
        expect(tab.items.map((item) => item.id)).toContain(id);
      }
      for (const tab of this.tabs) this.remount(tab);
      await pass(5000);
      for (const { items } of this.tabs) {
        const ids = items.map(({ id }) => id);
        expect(ids).toEqual([...new Set(ids)]);
        // Nothing is pending, unless it is held back.
        const states = items.map(({ state }) => state);
        expect(this.scenario.onFailure === 'halt' ? states.slice(0, 1) : states).not.toContain('pending');
        for (const id of ids) listed.add(id);
      }
    }
    return listed;
  }

  async check() {
    const listed = await this.settle();
    const ran = this.effects.map(({ id }) => id);
    expect(ran).toEqual([...new Set(ran)]);
    expect(this.effects.filter(({ owner, ranAs }) => owner !== ranAs)).toEqual([]);

    for (const { id, tab, stored, answer } of this.receipts) {
      if (answer.state === 'resolved') expect([answer.value, ran.includes(id)]).toEqual([id, true]);
      if (tab.page.state !== 'crashed') expect([stored.state, answer.state]).not.toContain('pending');
      if (stored.state !== 'resolved' || this.discarded.has(id) || this.evicted.has(id)) continue;
      expect([...ran, ...listed]).toContain(id);
    }

    // A failed entry may be overtaken, unless the outbox halts. One that was given up on may still arrive late.
    const keepsItsPlace = ({ id, stored }: Receipt) =>
      stored.state === 'resolved' &&
      ![this.discarded, this.evicted, this.writtenInBoth].some((ids) => ids.has(id)) &&
      (this.scenario.onFailure === 'halt' || !this.failed.has(id));
    for (const tab of this.site.tabs) {
      for (const owner of USERS) {
        const ids = this.receipts
          .filter((receipt) => receipt.tab === tab && receipt.owner === owner && keepsItsPlace(receipt))
          .map(({ id }) => id);
        expect(ran.filter((id) => ids.includes(id))).toEqual(ids.filter((id) => ran.includes(id)));
      }
    }
  }
}

const runs = Number(process.env.MODEL_RUNS ?? 150);

test(
  'in any order of work and trouble, an entry takes effect at most once, in order and as its owner, or is still listed',
  async () => {
    const property = fc.asyncProperty(scenarios, async (scenario) => {
      const world = new World(scenario);
      try {
        for (const step of scenario.steps) {
          await world.take(step);
          if (step.thenMs) await pass(step.thenMs);
        }
        await world.check();
      } finally {
        await world.site.end();
      }
    });
    await fc.assert(property, { seed: Number(process.env.MODEL_SEED ?? 23), numRuns: runs });
  },
  60_000 + runs * 500,
);
