import * as core from 'rx-socket-connector';
import { createPeer, type Peer, type SharedConnector, type WebSocketConnector } from 'rx-socket-connector';
import { createMockPair, type MockWebSocketConnector, type MockWebSocketOptions } from 'rx-socket-connector/mock';
import { pass } from '../../../../test/support/fakeTime.js';
import { MemoryBrowser, type MemoryTab, trackClearedTimers } from '../../../../test/support/MemoryBrowser.js';
import { record } from '../../../../test/support/waiting.js';

export const today = { ...core, createMockPair };

export interface ServerEnd {
  link: WebSocketConnector;
  peer: Peer<any, any>;
  /** Every frame, parsed where it is text. */
  got: any[];
}

export interface OpenTab {
  page: MemoryTab;
  connector: SharedConnector;
  mock: MockWebSocketConnector;
  peer: Peer<any, any>;
  role(): string;
  crash(): void;
}

export const topicsOn = (source: any, options = {}, library = today) =>
  library.multiplex<any, any>(source, {
    key: ({ topic }) => topic,
    subscribe: (sub) => ({ sub }),
    unsubscribe: (unsub) => ({ unsub }),
    ...options,
  });

/** A browser and a server, under fake time. */
export class Stage {
  readonly browser: MemoryBrowser;
  readonly tabs: OpenTab[] = [];
  readonly ends: ServerEnd[] = [];
  serve: (end: ServerEnd) => void = ({ peer }) => void peer.perform('echo', (params) => params);

  constructor(delay?: () => number) {
    jest.useFakeTimers();
    trackClearedTimers();
    this.browser = new MemoryBrowser(delay);
  }

  /** The server's ends that are open. */
  get open() {
    return this.ends.filter(({ link }) => link.state === 'connected');
  }

  get server() {
    return this.ends.at(-1)!;
  }

  /** `library` is the release that the tab runs. */
  tab(options: MockWebSocketOptions = {}, name: string | (() => string) = 'app:ann', library = today): OpenTab {
    const page = this.browser.open();
    const { client: mock, accepted$ } = library.createMockPair({
      reconnectAfterMs: () => 100,
      ...options,
      zone: page.zone,
    });
    accepted$.subscribe((link) => {
      const end: ServerEnd = { link, peer: createPeer(link), got: [] };
      link.message$.subscribe((frame) =>
        end.got.push(typeof frame === 'string' && /^[[{]/.test(frame) ? JSON.parse(frame) : frame),
      );
      this.ends.push(end);
      this.serve(end);
    });
    const connector = page.inside(() => library.shareAcrossTabs(name, () => mock));
    const roles = record(connector.role$);
    const crash = () => {
      page.crash();
      void mock.reset();
    };
    const tab = {
      page,
      connector,
      mock,
      peer: library.createPeer<any, any>(connector),
      role: () => roles.values.at(-1)!,
      crash,
    };
    this.tabs.push(tab);
    return tab;
  }

  /** Connected tabs, of which the first leads. */
  async connected(count: number, options?: MockWebSocketOptions) {
    const tabs = [];
    while (tabs.length < count) {
      tabs.push(this.tab(options));
      void tabs.at(-1)!.connector.connect();
      await pass(50);
    }
    return tabs;
  }

  /** Holds back what a tab receives on its group's channel, until the result is called. */
  holdBroadcastsTo({ page }: OpenTab) {
    const channel = [...this.browser.channels].find(({ name, tab }) => tab === page && !name.includes('/seat/'));
    const { deliver } = channel;
    const held: unknown[] = [];
    channel.deliver = (data: unknown) => held.push(data);
    return () => held.forEach((channel.deliver = deliver));
  }

  /** Makes the current leader hear late that its lock has been stolen. */
  delayNewsOfTheft(ms: number) {
    const [, lock] = [...this.browser.held].find(([name]) => !name.includes('/seat/'))!;
    const { rob } = lock;
    lock.rob = () => void setTimeout(rob, ms);
  }

  /** Fails if a socket, lock, channel or timer outlives the tabs. */
  async end() {
    try {
      for (const { page, connector, peer } of this.tabs) {
        if (page.state === 'hung') page.recover();
        peer.dispose();
        void connector.disposeAsync();
      }
      await pass(61_000);
      const alive = this.tabs.filter(({ page }) => page.state !== 'crashed');
      const { held, pending, channels } = this.browser;
      expect(
        alive.flatMap(({ connector, mock }) => [connector.state, mock.state]).filter((state) => state !== 'disposed'),
      ).toEqual([]);
      expect([this.open.length, [...held.keys()], pending.length, channels.size, jest.getTimerCount()]).toEqual([
        0,
        [],
        0,
        0,
        0,
      ]);
    } finally {
      jest.useRealTimers();
    }
  }
}

/** Gives each test of a suite a stage. */
export function withStage() {
  let stage: Stage;
  beforeEach(() => void (stage = new Stage()));
  afterEach(() => stage.end());
  return () => stage;
}
