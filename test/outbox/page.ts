// What each tab of the suite runs.
import { backoff, createOutbox, type Outbox, stagedLogin, type WebSocketConnector } from 'rx-socket-connector';
import { BrowserWebSocketConnector, indexedDbStore, shareAcrossTabs } from 'rx-socket-connector/browser';
import { checkOutboxStore } from 'rx-socket-connector/mock';

export const store = indexedDbStore('outbox');
export const errors: string[] = [];
export let items: any[] | undefined;
export let connector: WebSocketConnector;
export let outbox: Outbox<any>;

export function start({ url = '/', user = '', shared = false, offline = false }) {
  const handshake = user ? stagedLogin((auth) => auth('user', user)) : undefined;
  const create = () => new BrowserWebSocketConnector(url, { handshake, reconnectAfterMs: backoff({ initialMs: 20 }) });
  connector = shared ? shareAcrossTabs('app', create) : create();
  if (offline) void connector.disconnect();
}

export function open(owner?: string, timeoutMs?: number) {
  outbox = createOutbox<any>(connector, {
    store,
    owner,
    identify: owner ? (peer) => peer.call('whoami') : undefined,
    maxTries: 2,
    timeoutMs,
  });
  outbox.error$.subscribe(({ code, message }: any) => errors.push(`${code}: ${message}`));
  return new Promise<void>((loaded) => outbox.items$.subscribe((now) => loaded(void (items = [...now]))));
}

/** Gives `stored`, or else the code and message of the failure. */
export function write(method: string, params: unknown) {
  return outbox.enqueue(method, params).stored.then(
    () => 'stored',
    ({ code, message }) => `${code}: ${message}`,
  );
}

export const checkStore = () => checkOutboxStore(() => indexedDbStore('checked'));
