import { createPeer, RpcError, type WebSocketConnector } from 'rx-socket-connector';
import { range } from 'rxjs';

/** The server of the RPC suite, whatever it runs over. */
export function serve(link: WebSocketConnector) {
  const peer = createPeer<any, any>(link, {
    authenticate: (stage, payload) => {
      if (stage === 'init') return { reply: 'nonce' };
      if (payload !== 'signed nonce') throw new Error('Wrong signature');
      return { identity: 'ann' };
    },
  });
  peer.perform('add', ([a, b]: any) => a + b);
  peer.perform('refuse', () => Promise.reject(new RpcError(42, 'Refused', { why: 'asked to' })));
  peer.perform('askBack', async ([n]: any) => `you said ${await peer.call('double', [n])}`);
  peer.perform('shout', ([text]: any) => peer.notify('heard', [text]));
  peer.perform(
    'wait',
    (_params: unknown, { signal }) =>
      new Promise((resolve) => signal.addEventListener('abort', () => resolve(peer.notify('stopped', ['wait'])))),
  );
  peer.perform((method, _params, { identity }) => `${identity} called ${method}`);
  peer.performStream('range', ([count]: any) => range(count));
  peer.performStream('count', async function* () {
    try {
      for (let n = 0; ; n++) yield n;
    } finally {
      void peer.notify('stopped', ['count']);
    }
  });
}
