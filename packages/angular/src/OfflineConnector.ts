import { SocketError, WebSocketConnectorBase, type ZoneLike } from 'rx-socket-connector';

/** For a server-side render. It stays disconnected, so subscribers wait and the page renders its empty state. */
export class OfflineConnector extends WebSocketConnectorBase {
  /** The layers above keep their timers outside `zone`, where they do not hold up the render. */
  constructor(zone: ZoneLike | undefined) {
    super('ws://offline.invalid', { zone });
    void this.disconnect();
  }

  override connect(): Promise<never> {
    return Promise.reject(refusal());
  }

  /** Like any `reconnect()`, it need not be awaited. */
  override reconnect(): Promise<void> {
    const refused = this.connect();
    refused.catch(() => undefined);
    return refused;
  }

  protected openSocket(): never {
    throw refusal();
  }
}

function refusal(): SocketError {
  return new SocketError('CONNECT_FAILED', 'No socket is opened during a server-side render');
}
