import type { WebSocketConnector } from '../connector/index.js';
import { DEFAULT_TAKEOVER_MS } from '../election/index.js';
import { check, checkNumber } from '../support/checks.js';
import { TabConnector } from './TabConnector.js';
import type { SharedConnector, ShareOptions } from './types.js';

/**
 * Makes a connector that shares one socket with the other tabs that give the same name. One of them holds it, and
 * another takes over if that one closes, freezes or hangs. The server needs no change.
 * @param name - It must hold the user and the app's version. A function is asked again for each dial.
 * @param create - Makes the connector that this tab uses while it leads. The result owns it.
 */
export function shareAcrossTabs(
  name: string | (() => string),
  create: () => WebSocketConnector,
  { takeoverMs = DEFAULT_TAKEOVER_MS }: ShareOptions = {},
): SharedConnector {
  check(typeof create === 'function', 'create', 'a function that makes a connector');
  checkNumber('takeoverMs', takeoverMs, 100);
  const askName = (): string => {
    const answer = typeof name === 'function' ? name() : name;
    check(typeof answer === 'string' && answer, 'name', 'a string, and not empty');
    return answer;
  };
  askName();
  const own = create();
  check(typeof own?.reset === 'function' && own.status$, "create's result", 'a connector');
  return new TabConnector(own, askName, takeoverMs);
}
