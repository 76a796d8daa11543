import { backoff, createRpcClient, multiplex, stagedLogin } from 'rx-socket-connector';
import { NodeWebSocketConnector } from 'rx-socket-connector/node';
import { type FeedCommand, type Price, type ServerApi, sign } from './api.js';

export async function runClient(url: string): Promise<void> {
  await using connector = new NodeWebSocketConnector(url, {
    reconnectAfterMs: backoff(),
    handshake: stagedLogin(async (auth) => {
      const nonce = await auth('init', 'ann');
      await auth('answer', sign(nonce, 'correct horse'));
      console.log('client: logged in');
    }),
  });

  const prices = multiplex<FeedCommand, Price>(connector, {
    key: (message) => message.symbol,
    subscribe: (symbol) => ({ sub: symbol }),
    unsubscribe: (symbol) => ({ unsub: symbol }),
  });
  prices('BTC').subscribe(({ symbol, price }) => console.log(`client: ${symbol} is at ${price}`));

  const rpc = createRpcClient<ServerApi>(connector);
  console.log(`client: 2 + 3 = ${await rpc.call('add', [2, 3])}`);
  for await (const n of rpc.stream('countdown', { from: 3 })) console.log(`client: countdown ${n}`);
  await rpc
    .call('slowReport', [], { signal: AbortSignal.timeout(100) })
    .catch(() => console.log('client: gave up on the report'));
}
