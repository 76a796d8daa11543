import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { type AuthResult, createChannel, createPeer, RpcError, type WebSocketConnector } from 'rx-socket-connector';
import { interval } from 'rxjs';
import { z } from 'zod';
import { type Price, type ServerApi, sign } from './api.js';

const secrets = new Map([['ann', 'correct horse']]);
const feedCommand = z.object({ sub: z.string().optional(), unsub: z.string().optional() });

/** A challenge and its answer. Made afresh for each socket, so a nonce is good for one try on one socket. */
function challengeLogin(): (stage: string, payload: unknown) => AuthResult<string> {
  let challenge: { user: string; nonce: string } | undefined;
  return (stage, payload) => {
    if (stage === 'init') {
      challenge = { user: z.string().parse(payload), nonce: randomUUID() };
      return { reply: challenge.nonce };
    }
    const { user = '', nonce } = challenge ?? {};
    const secret = secrets.get(user);
    challenge = undefined;
    if (!secret || payload !== sign(nonce, secret)) throw new RpcError(401, 'Wrong user or secret');
    return { identity: user };
  };
}

export function serveRpc(link: WebSocketConnector): void {
  const peer = createPeer<unknown, ServerApi, string>(link, {
    authenticate: challengeLogin(),
    loginTimeoutMs: 10_000,
    mapError: () => new RpcError(500, 'Something went wrong on the server'),
  });
  peer.perform('add', ([a, b]) => a + b, { schema: z.tuple([z.number(), z.number()]) });
  peer.perform('slowReport', (_params, { signal, identity }) => {
    signal.addEventListener('abort', () => console.log(`server: ${identity} cancelled the report`));
    return sleep(60_000, 'the report', { signal });
  });
  peer.performStream(
    'countdown',
    async function* ({ from }) {
      for (let n = from; n > 0; n--) yield await sleep(50, n);
    },
    { schema: z.object({ from: z.int() }) },
  );
}

/** A login guards RPC only: this feed is public. */
export function serveFeed(link: WebSocketConnector): void {
  const channel = createChannel<Price, z.infer<typeof feedCommand>>(link, { schema: feedCommand });
  const wanted = new Set<string>();
  const ticker = interval(80).subscribe((tick) =>
    wanted.forEach((symbol) => void channel.send({ symbol, price: 100 + tick })),
  );
  channel.message$.subscribe({
    next: ({ sub, unsub }) => {
      if (sub === 'BTC' || sub === 'ETH') wanted.add(sub);
      if (unsub) wanted.delete(unsub);
    },
    complete: () => ticker.unsubscribe(),
  });
}
