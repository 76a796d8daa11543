// The part of the contract that runs inside the page.
import { BrowserWebSocketConnector } from 'rx-socket-connector/browser';
import type { FarEnd } from './farEnd.js';
import { runScenario } from './rig.js';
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

export function run(name: string) {
  return runScenario(inPages[name], far, (url, options) => new BrowserWebSocketConnector(url, options)).catch(
    ({ message, stack }) => Promise.reject(new Error(`${message}\n${stack}`)),
  );
}
