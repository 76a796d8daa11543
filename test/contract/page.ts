// The part of the contract that runs inside the page.
import { BrowserWebSocketConnector } from 'rx-socket-connector/browser';
import type { FarEnd } from './farEnd.js';
import { runScenario } from './rig.js';
import { onRealSockets } from './scenarios/index.js';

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

export function run(name: string) {
  return runScenario(onRealSockets[name], far, (url, options) => new BrowserWebSocketConnector(url, options));
}
