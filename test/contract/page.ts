// The part of the contract that runs inside the page.
import { BrowserWebSocketConnector, shareAcrossTabs } from 'rx-socket-connector/browser';
import type { FarEnd } from './farEnd.js';
import { type Create, runScenario } from './rig.js';
import { inPages } from './scenarios/pages.js';

declare function callFarEnd(method: string, args: unknown[]): Promise<unknown>;

const far = new Proxy(
  {},
  {
    get:
      (_, method: string) =>
      (...args: unknown[]) =>
        callFarEnd(method, args),
  },
) as FarEnd;

const direct: Create = (url, options) => new BrowserWebSocketConnector(url, options);
let groups = 0;

/** Its leader asks for the socket just ahead of it, and once it has been seated stays only for its sake. */
const follower: Create = (url, options) => {
  const group = `contract ${++groups}`;
  const [leader, connector] = [0, 1].map(() => shareAcrossTabs(group, () => direct(url, options)));
  connector.state$.subscribe({
    next(state) {
      if (state === 'connecting') leader.connect().catch(() => undefined);
      else void leader.disconnect();
    },
    complete: () => void leader.disposeAsync(),
  });
  return connector;
};

export function run(name: string, throughFollower = false) {
  return runScenario(inPages[name], far, throughFollower ? follower : direct).catch(({ message, stack }) =>
    Promise.reject(new Error(`${message}\n${stack}`)),
  );
}
