// Tabs in one process, under fake time: Web Locks, BroadcastChannel and the page's lifecycle, each with a delay.
interface LockRequest {
  tab: MemoryTab;
  name: string;
  grant(): void;
  rob(): void;
}

export class MemoryBrowser {
  readonly held = new Map<string, LockRequest>();
  readonly channels = new Set<any>();
  readonly stored = new Map<string, string>();
  pending: LockRequest[] = [];
  steals = 0;
  #tabs = 0;

  /** `delay` gives the milliseconds that each step between a tab and the browser takes. */
  constructor(readonly delay: () => number = () => 1) {}

  open() {
    return new MemoryTab(this, `tab ${++this.#tabs}`);
  }

  /** What any script of the origin could post. */
  post(name: string, data: unknown, sender?: unknown) {
    for (const channel of this.channels) if (channel.name === name && channel !== sender) channel.deliver(data);
  }

  release(matches: (request: LockRequest) => boolean) {
    for (const [name, request] of this.held) if (matches(request)) this.held.delete(name);
    this.pending = this.pending.filter((request) => !matches(request));
    this.pending = this.pending.filter((request) => this.held.has(request.name) || void this.grant(request));
  }

  grant(request: LockRequest) {
    this.held.set(request.name, request);
    request.grant();
  }
}

export class MemoryTab {
  state: 'running' | 'hung' | 'crashed' = 'running';
  readonly #window = new EventTarget();
  readonly #document = new EventTarget();
  readonly #backlog: (() => void)[] = [];
  readonly #toLocks = this.#lane();
  readonly #fromLocks = this.#lane();
  readonly #toChannels = this.#lane();

  /** As the `zone` option, it stops a connector's timers with the tab. */
  readonly zone = {
    run: <T>(task: () => T) => task(),
    runOutsideAngular: <T>(task: () => T) =>
      withGlobals({ setTimeout: (fire: () => void, ms: number) => this.#timer(fire, ms) }, task),
  };

  constructor(
    readonly browser: MemoryBrowser,
    readonly id: string,
  ) {}

  /** Runs `task` with this tab's globals. */
  inside<T>(task: () => T): T {
    const navigator = { locks: { request: this.#request.bind(this), query: this.#query.bind(this) } };
    const open = (name: string) => this.#channel(name);
    const BroadcastChannel = function (name: string) {
      return open(name);
    };
    const { stored } = this.browser;
    const localStorage = { getItem: (key: string) => stored.get(key) ?? null, setItem: stored.set.bind(stored) };
    const page = { window: Object.assign(this.#window, { localStorage }), document: this.#document };
    return withGlobals({ isSecureContext: true, navigator, BroadcastChannel, ...page }, task);
  }

  fire(type: 'beforeunload' | 'pagehide' | 'pageshow' | 'freeze' | 'resume') {
    (type === 'freeze' || type === 'resume' ? this.#document : this.#window).dispatchEvent(new Event(type));
  }

  show() {
    Object.assign(this.#document, { visibilityState: 'visible' }).dispatchEvent(new Event('visibilitychange'));
  }

  hang() {
    this.state = 'hung';
  }

  recover() {
    this.state = 'running';
    for (const task of this.#backlog.splice(0)) realTimeout(() => this.#run(task), 0);
  }

  crash() {
    this.state = 'crashed';
    for (const channel of this.browser.channels) if (channel.tab === this) this.browser.channels.delete(channel);
    this.browser.release(({ tab }) => tab === this);
  }

  #run(task: () => void) {
    if (this.state === 'running') task();
    else if (this.state === 'hung') this.#backlog.push(task);
  }

  #timer(fire: () => void, ms: number) {
    const handle: any = realTimeout(() => this.#run(() => cleared.has(handle) || fire()), ms);
    return handle;
  }

  /** Steps on one lane keep their order, and overtake those on another. */
  #lane() {
    const tasks: (() => void)[] = [];
    return (task: () => void) => {
      tasks.push(task);
      realTimeout(() => this.#run(() => tasks.shift()!()), this.browser.delay());
    };
  }

  #channel(name: string) {
    const { browser } = this;
    const incoming = this.#lane();
    const channel = {
      name,
      tab: this,
      onmessage: null as any,
      deliver: (data: unknown) => incoming(() => browser.channels.has(channel) && channel.onmessage?.({ data })),
      postMessage: (data: unknown) => {
        if (this.state !== 'crashed' && !browser.channels.has(channel)) throw new Error('The channel is closed');
        const copy = clone(data);
        this.#toChannels(() => browser.post(name, copy, channel));
      },
      close: () => browser.channels.delete(channel),
    };
    if (this.state !== 'crashed') browser.channels.add(channel);
    return channel;
  }

  #query() {
    const list = (requests: Iterable<LockRequest>) =>
      [...requests].map(({ name, tab }) => ({ name, clientId: tab.id }));
    return new Promise((resolve) =>
      this.#toLocks(() => {
        const snapshot = { held: list(this.browser.held.values()), pending: list(this.browser.pending) };
        this.#fromLocks(() => resolve(snapshot));
      }),
    );
  }

  #request(name: string, { signal, steal, ifAvailable }: LockOptions, hold: (lock: unknown) => Promise<void>) {
    const { browser } = this;
    return new Promise((resolve, reject) => {
      const release = () => this.#toLocks(() => browser.release((other) => other === request));
      let granted = false;
      const request: LockRequest = {
        tab: this,
        name,
        grant: () =>
          this.#fromLocks(() => {
            granted = true;
            if (!signal?.aborted) void hold({ name }).then(release).then(resolve);
          }),
        rob: () => this.#fromLocks(() => reject(new Error('AbortError'))),
      };
      signal?.addEventListener('abort', () => granted || (release(), reject(signal.reason)));
      this.#toLocks(() => {
        const holder = browser.held.get(name);
        if (holder && ifAvailable) return this.#fromLocks(() => resolve(hold(null)));
        if (holder && !steal) return browser.pending.push(request);
        if (holder) browser.steals++;
        holder?.rob();
        browser.grant(request);
      });
    });
  }
}

/** A timer that has fired into a hung tab's backlog can still be cleared. */
const cleared = new WeakSet<object>();
let outerTimeout: typeof setTimeout | undefined;

function realTimeout(task: () => void, ms: number) {
  return (outerTimeout ?? setTimeout)(task, ms);
}

/** Call once fake timers are on. */
export function trackClearedTimers() {
  const clear = clearTimeout;
  outerTimeout = setTimeout;
  globalThis.clearTimeout = Object.assign((handle: any) => (handle && cleared.add(handle), clear(handle)), clear);
}

/** Jest's `structuredClone` gives objects of another realm. */
function clone(value: any): any {
  if (typeof value !== 'object' || !value) return value;
  if (ArrayBuffer.isView(value)) return (value as Uint8Array).slice();
  return Array.isArray(value)
    ? Array.from(value, clone)
    : Object.fromEntries(Object.entries(value).map(([key, part]) => [key, clone(part)]));
}

function withGlobals<T>(globals: Record<string, unknown>, task: () => T): T {
  const names = Object.keys(globals);
  const before = names.map((name) => Object.getOwnPropertyDescriptor(globalThis, name));
  for (const name of names)
    Object.defineProperty(globalThis, name, { value: globals[name], configurable: true, writable: true });
  try {
    return task();
  } finally {
    names.forEach((name, index) =>
      before[index] ? Object.defineProperty(globalThis, name, before[index]) : Reflect.deleteProperty(globalThis, name),
    );
  }
}
