import {
  type Codec,
  createChannel,
  createOutbox,
  createPeer,
  type OutboxOptions,
  type OutboxStore,
  type Peer,
  type WebSocketConnector,
} from 'rx-socket-connector';
import { createMockPair, memoryStore, type MockWebSocketOptions } from 'rx-socket-connector/mock';
import { pass } from '../../../../test/support/fakeTime.js';
import { MemoryBrowser, trackClearedTimers } from '../../../../test/support/MemoryBrowser.js';

export type Options = Partial<OutboxOptions<any>> & { codec?: Codec<any, any> };

/** One tab with its own socket. `mount()` gives it a new outbox, as a component does each time it is created. */
export class OutboxTab {
  readonly page;
  readonly client;
  readonly errors: any[] = [];
  outbox!: ReturnType<typeof createOutbox<any>>;
  items: readonly any[] = [];

  constructor(
    readonly site: Site,
    readonly options: Options,
    connectorOptions: MockWebSocketOptions,
  ) {
    this.page = site.browser.open();
    const pair = createMockPair({ reconnectAfterMs: () => 100, ...connectorOptions, zone: this.page.zone });
    this.client = pair.client;
    pair.accepted$.subscribe((end) => site.serve(createPeer(end), end, this));
    this.mount();
  }

  get codes() {
    return this.errors.map(({ code }) => code);
  }

  mount(options: Options = {}) {
    this.outbox?.dispose();
    const { store = this.site.store, codec, ...rest } = { ...this.options, ...options };
    const source = codec ? createChannel(this.client, { codec }) : this.client;
    // Like `indexedDbStore(name)`, each outbox gets a new object for the same data.
    this.outbox = this.page.inside(() => createOutbox<any>(source, { ...rest, store: { ...store } }));
    this.outbox.items$.subscribe((items) => (this.items = items));
    this.outbox.error$.subscribe((error) => this.errors.push(error));
  }

  goOnline() {
    this.page.inside(() => window.dispatchEvent(new Event('online')));
  }
}

/** Tabs that share a store, and their server, under fake time. */
export class Site {
  readonly browser;
  readonly store: OutboxStore = { ...memoryStore(), name: 'outbox' };
  readonly tabs: OutboxTab[] = [];
  serve: (peer: Peer<any, any>, end: WebSocketConnector, tab: OutboxTab) => unknown = () => undefined;

  constructor(delay?: () => number) {
    jest.useFakeTimers();
    trackClearedTimers();
    this.browser = new MemoryBrowser(delay);
  }

  tab(options: Options = {}, connectorOptions: MockWebSocketOptions = {}) {
    this.tabs.push(new OutboxTab(this, options, connectorOptions));
    return this.tabs.at(-1)!;
  }

  offlineTab(options: Options = {}) {
    const tab = this.tab(options);
    void tab.client.disconnect();
    return tab;
  }

  async storedIds() {
    return (await this.store.list()).map(([, text]) => JSON.parse(text).id);
  }

  /** Fails if a lock, channel or timer outlives the outboxes. */
  async end() {
    try {
      for (const { page, outbox, client } of this.tabs) {
        if (page.state === 'hung') page.recover();
        outbox.dispose();
        void client.disposeAsync();
      }
      await pass(20_000);
      const { held, pending, channels } = this.browser;
      expect([[...held.keys()], pending.length, channels.size, jest.getTimerCount()]).toEqual([[], 0, 0, 0]);
    } finally {
      jest.useRealTimers();
    }
  }
}

/** Gives each test of a suite a new site. */
export function withSite(use: (site: Site) => void) {
  let site: Site;
  beforeEach(() => void use((site = new Site())));
  afterEach(() => site.end());
}
