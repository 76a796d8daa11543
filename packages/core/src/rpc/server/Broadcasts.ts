import { type AbortOptions, SocketError } from '../../connector/index.js';
import { RESOLVED } from '../../support/promises.js';
import type { PeerCore } from '../PeerCore.js';
import type { RpcMessage } from '../wire.js';
import type { Dispatcher } from './Dispatcher.js';

export const ENCODED = /* @__PURE__ */ Symbol.for('rx-socket-connector.encoded');

/** What `notifyAll` gives each peer's `notify`: the frames that have been made of the message so far, by codec. */
export interface BroadcastOptions extends AbortOptions {
  readonly [ENCODED]?: Map<unknown, unknown>;
}

/** Nobody awaits `notifyAll`, so what it leaves waiting for a slow peer needs a bound of its own. */
const MOST_WAITING = 65_536;

/** One peer's part in `notifyAll`. */
export class Broadcasts {
  readonly #peer: PeerCore;
  readonly #dispatcher: Dispatcher;
  #waiting = 0;

  constructor(peer: PeerCore, dispatcher: Dispatcher) {
    this.#peer = peer;
    this.#dispatcher = dispatcher;
  }

  /** Throws `BUFFER_FULL` at the bound. */
  send(message: RpcMessage, encoded: Map<unknown, unknown>): Promise<void> {
    if (this.#dispatcher.locked) return RESOLVED;
    if (this.#waiting >= MOST_WAITING) {
      throw new SocketError('BUFFER_FULL', `${MOST_WAITING} of notifyAll's messages are already waiting`);
    }
    // What is meant for a login goes on its socket alone.
    const only = this.#dispatcher.guarded ? this.#dispatcher.served.socket?.pinned : undefined;
    const sending = this.#peer.send(message, only, encoded);
    if (sending === RESOLVED) return sending;
    this.#waiting++;
    sending.then(this.#settled, this.#settled);
    return sending;
  }

  readonly #settled = (): void => {
    this.#waiting--;
  };
}
