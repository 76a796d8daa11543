// How tabs share a socket. Start reading here.
//
// Each tab's application uses a `TabConnector`, which has no real socket. Its `TabGroup` takes part in an `Election`
// with the other tabs of the same name. The tab that wins runs a `Leader`, which opens the only real socket. Every tab
// that wants the socket joins the leader as a follower, over a channel of its own. The leader's tab does so too.
//
// An RPC call from a second tab takes this path:
// 1. The RPC client sends its request as usual, say with id 1. `TabConnector` gives the frame to its `TabSocket`.
// 2. `TabSocket` wraps the frame in a `Send` message, which the tab's `LeaderConnection` posts to the leader's tab.
// 3. There, that tab's `Follower` receives it, and `Leader` passes it to the `FrameRouter`.
// 4. Another tab may be using id 1 too, so `ForwardedCalls` replaces it with a unique id, say 57, and remembers whose
//    it is. `FrameRouter` writes the frame to the real socket, and posts an `Ack`, which resolves the tab's send.
//
// The response comes back like this:
// 5. `Leader` gets the frame from the real connector, and passes it to the `FrameRouter`.
// 6. `ForwardedCalls` looks up id 57 and restores id 1. Only that follower gets the response, in a `Frame` message.
// 7. In the second tab it goes through `LeaderClient`, `TabGroup` and `TabConnector` to `TabSocket`, which
//    raises it as an incoming frame. The RPC client finds its call by id 1, as on any other socket.
//
// `protocol.ts` describes every message. The classes in `leader/` run only in the leader's tab.
import type { WebSocketConnector } from '../connector/index.js';
import { DEFAULT_TAKEOVER_MS } from '../election/index.js';
import { check, checkNumber } from '../support/checks.js';
import { TabConnector } from './TabConnector.js';
import type { SharedConnector, ShareOptions } from './types.js';

/**
 * Creates a connector that shares one socket with the other tabs that give the same name. One tab holds the socket, and
 * another takes over if that tab closes, freezes, hangs or cannot connect. The server needs no change.
 *
 * @param name - Include the user and your app's version, because any tab with this name may log in for all of them. A
 * function is called again for each connection attempt, so the name can change with the user. The work that the tab
 * began under the old name then fails with `RESET`.
 * @param create - Creates the connector that this tab uses while it holds the socket. It is called once, immediately.
 * Disposing the shared connector disposes that one too.
 *
 * @example
 * ```ts
 * import { backoff, createRpcClient } from 'rx-socket-connector';
 * import { BrowserWebSocketConnector, shareAcrossTabs } from 'rx-socket-connector/browser';
 *
 * interface Api {
 *   add: { request: [a: number, b: number]; response: number };
 * }
 *
 * const userId = 'ann';
 * const connector = shareAcrossTabs(
 *   `my-app/v2/${userId}`,
 *   () => new BrowserWebSocketConnector('/rpc', { reconnectAfterMs: backoff() }),
 * );
 * const rpc = createRpcClient<Api>(connector);
 * console.log(await rpc.call('add', [1, 2]));
 * ```
 */
export function shareAcrossTabs(
  name: string | (() => string),
  create: () => WebSocketConnector,
  { takeoverMs = DEFAULT_TAKEOVER_MS }: ShareOptions = {},
): SharedConnector {
  check(typeof create === 'function', 'create', 'a function that makes a connector');
  checkNumber('takeoverMs', takeoverMs, 100);
  const getName = (): string => {
    const currentName = typeof name === 'function' ? name() : name;
    check(typeof currentName === 'string' && currentName, 'name', 'a non-empty string');
    return currentName;
  };
  // Check the name first, so that an invalid one does not leave a connector undisposed.
  getName();
  const connector = create();
  check(typeof connector?.reset === 'function' && connector.status$, "create's result", 'a connector');
  return new TabConnector(connector, getName, takeoverMs);
}
