import { SocketError, WebSocketConnectorBase, type ZoneLike } from 'rx-socket-connector';

/** Used in a server-side render. It never connects, so subscribers wait and the page renders its empty state. */
export class OfflineConnector extends WebSocketConnectorBase {
  /** An outbox reads `zone` from its connector and starts its timers outside it, so they do not delay the render. */
  constructor(zone: ZoneLike | undefined) {
    super('ws://offline.invalid', { zone });
    void this.disconnect();
  }

  override connect(): Promise<never> {
    return Promise.reject(serverRenderError());
  }

  /** Callers need not await `reconnect()` on any connector, so the rejection is marked as handled. */
  override reconnect(): Promise<void> {
    const rejection = this.connect();
    rejection.catch(() => undefined);
    return rejection;
  }

  protected openSocket(): never {
    throw serverRenderError();
  }
}

function serverRenderError(): SocketError {
  return new SocketError('CONNECT_FAILED', 'No socket is opened during a server-side render');
}
