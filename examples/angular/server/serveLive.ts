import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { createPeer, type Peer, RpcError, type WebSocketConnector } from 'rx-socket-connector';
import { switchMap } from 'rxjs';
import type { ServerApi } from '../src/api';
import type { Notebook } from './Notebook';
import { serveTopics } from './serveTopics';
import { flood$, metrics } from './topics';

/** A guest has no name. */
interface Visitor {
  name?: string;
}

export type LivePeer = Peer<unknown, ServerApi, Visitor>;

/** Serves one browser: plain topic commands and JSON-RPC, on the same socket. */
export function serveLive(link: WebSocketConnector, notebook: Notebook): LivePeer {
  const peer = createPeer<unknown, ServerApi, Visitor>(link, {
    // This takes a name on trust. A real server checks a token here.
    authenticate: (_stage, name) => ({ identity: typeof name === 'string' ? { name } : {} }),
    loginTimeoutMs: 10_000,
    mapError: () => new RpcError(500, 'Something went wrong on the server'),
  });
  peer.perform('whoAmI', (_params, { identity }) => nameOf(identity));
  peer.perform('postNote', ({ text }, { identity, messageId = randomUUID() }) =>
    notebook.add(nameOf(identity), { id: messageId, at: Date.now(), text: String(text) }),
  );
  peer.performStream('notes', (_params, { identity, after }) => notebook.read(nameOf(identity), Number(after) || 0));
  peer.perform('checkService', async ({ name }, { signal }) => {
    await sleep(700, undefined, { signal });
    if (name === 'billing') throw new RpcError(503, 'billing did not answer its health check');
    return { name, healthyNodes: 3 + Math.floor(Math.random() * 6) };
  });
  serveTopics(link, new Map([...metrics, ['flood', peer.observe('startFlood').pipe(switchMap(() => flood$))]]));
  return peer;
}

function nameOf({ name }: Visitor): string {
  if (name === undefined) throw new RpcError(401, 'Log in first');
  return name;
}
