import { expect } from 'chai';
import type { Provider, WebSocketConnector, WebSocketOptions } from 'rx-socket-connector';
import { filter, firstValueFrom } from 'rxjs';
import { nextTask, until } from '../support/waiting.js';
import type { FarEnd } from './farEnd.js';

export type Create = (url: Provider<string | URL>, options: WebSocketOptions) => WebSocketConnector;

export interface Rig {
  far: FarEnd;
  url: string;
  connector(options?: WebSocketOptions, url?: Provider<string | URL>): WebSocketConnector;
  dialCount(): Promise<number>;
  /** Waits until this many sockets are open at the far end. */
  untilOpen(count: number): Promise<void>;
  /** Waits until the latest socket has received this many frames, and gives them. */
  received(count: number): Promise<unknown[]>;
  /** Waits until no timer is pending, so that nothing more can happen by itself. */
  untilQuiet(): Promise<void>;
}

export type Scenarios = Record<string, (rig: Rig) => Promise<void>>;

export function reaches(connector: WebSocketConnector, state: string) {
  return firstValueFrom(connector.state$.pipe(filter((current) => current === state)));
}

/** Runs a scenario, and fails it if a socket, timer or listener is left once its connectors are disposed. */
export async function runScenario(scenario: Scenarios[string], far: FarEnd, create: Create) {
  const url = await far.url();
  const connectors: WebSocketConnector[] = [];
  const { timers, listeners, restore } = spyOnHost();
  const rig: Rig = {
    far,
    url,
    connector: (options = {}, provider = url) => connectors[connectors.push(create(provider, options)) - 1],
    dialCount: async () => (await far.dials()).length,
    untilOpen: (count) => until(async () => (await far.dials()).filter((dial) => dial.open).length === count),
    untilQuiet: () => until(() => timers.size === 0, 2000),
    received: async (count) => {
      const frames = async () => (await far.dials()).at(-1)?.received ?? [];
      await until(async () => (await frames()).length >= count);
      return frames();
    },
  };
  try {
    try {
      await scenario(rig);
    } finally {
      await far.thaw();
      await Promise.all(connectors.map((connector) => connector.disposeAsync()));
    }
    await rig.untilOpen(0);
    // Our end of a socket learns of its close a moment after the far end does.
    await nextTask().then(nextTask);
    expect([...timers.values()], 'timers left behind').to.eql([]);
    expect([...listeners.values()], 'listeners left behind').to.eql([]);
  } finally {
    restore();
  }
}

function spyOnHost() {
  const timers = new Map<unknown, number>();
  const listeners = new Map<unknown, string>();
  const { setTimeout, clearTimeout } = globalThis;
  const { addEventListener, removeEventListener } = EventTarget.prototype;
  Object.assign(globalThis, {
    setTimeout(task: () => void, ms: number) {
      const handle = setTimeout(() => (timers.delete(handle), task()), ms);
      timers.set(handle, ms);
      return handle;
    },
    clearTimeout: (handle: any) => (timers.delete(handle), clearTimeout(handle)),
  });
  Object.assign(EventTarget.prototype, {
    addEventListener(this: EventTarget, type: string, listener: any, options: any) {
      listeners.set(listener, type);
      addEventListener.call(this, type, listener, options);
    },
    removeEventListener(this: EventTarget, type: string, listener: any, options: any) {
      listeners.delete(listener);
      removeEventListener.call(this, type, listener, options);
    },
  });
  const restore = () => {
    Object.assign(globalThis, { setTimeout, clearTimeout });
    Object.assign(EventTarget.prototype, { addEventListener, removeEventListener });
  };
  return { timers, listeners, restore };
}
