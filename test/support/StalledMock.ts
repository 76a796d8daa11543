import type { SocketEvents, SocketTarget } from 'rx-socket-connector';
import { MockWebSocketConnector } from 'rx-socket-connector/mock';

/** A mock whose sockets take nothing, so that all that is sent waits, until `flow()` frees the latest. */
export class StalledMock extends MockWebSocketConnector {
  flow = () => undefined as void;

  protected override openSocket(target: SocketTarget, events: SocketEvents) {
    let writable = false;
    this.flow = () => {
      writable = true;
      events.drain();
    };
    return Object.defineProperty(super.openSocket(target, events), 'writable', { get: () => writable });
  }
}
