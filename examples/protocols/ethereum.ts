// A client for an Ethereum node: JSON-RPC calls, and `eth_subscribe`. A provider's key goes in the URL.
// It leaves out the blocks and logs that pass while the link is down: fetch those in `join`, from `last`, and `emit` them.
import { backoff, createRpcClient, multiplex, type RpcClient } from 'rx-socket-connector';
import { BrowserWebSocketConnector, type BrowserWebSocketOptions } from 'rx-socket-connector/browser';
import { map, type Observable } from 'rxjs';

/** Such as `['newHeads']`, or `['logs', { address }]`. */
type Filter = [kind: string, options?: object];
type Notification = { params?: { subscription: string; result: unknown } };

/** Add the methods that you call. */
export interface EthereumApi {
  eth_blockNumber: { request: []; response: string };
  eth_subscribe: { request: Filter; response: string };
  eth_unsubscribe: { request: [id: string]; response: boolean };
}

export interface EthereumClient {
  readonly connector: BrowserWebSocketConnector;
  readonly peer: RpcClient<EthereumApi>;
  /** Subscribers that pass the same array share a subscription. */
  subscribe(filter: Filter): Observable<unknown>;
}

export function ethereum(url: string, options?: BrowserWebSocketOptions): EthereumClient {
  const connector = new BrowserWebSocketConnector(url, {
    reconnectAfterMs: backoff(),
    heartbeatPayload: () => '{"jsonrpc":"2.0","id":"heartbeat","method":"net_version","params":[]}',
    ...options,
  });
  const peer = createRpcClient<EthereumApi>(connector, { extensions: false });
  const topic = multiplex<never, Notification, Filter>(connector, {
    key: ({ params }) => params?.subscription,
    join: async (filter, { listen, signal }) => listen(await peer.call('eth_subscribe', filter, { signal })),
    leave: (_filter, { key, signal }) => peer.call('eth_unsubscribe', [String(key)], { signal }),
  });
  return { connector, peer, subscribe: (filter) => topic(filter).pipe(map(({ params }) => params?.result)) };
}
