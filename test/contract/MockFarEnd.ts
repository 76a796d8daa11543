import type { RawSocket, SocketEvents, SocketTarget, WebSocketOptions } from 'rx-socket-connector';
import { MockWebSocketConnector } from 'rx-socket-connector/mock';
import { type Dial, type FarEnd, type Mode, plain, type Plain } from './farEnd.js';

const toData = (frame: Plain) => (typeof frame === 'string' ? frame : new Uint8Array(frame));

/** The far end played through the mock's `simulate` methods, with a spy on its sockets. */
export class MockFarEnd implements FarEnd {
  #mode: Mode = 'accept';
  #frozen: Dial | undefined;
  #onThaw: (() => void)[] = [];
  #mock!: MockWebSocketConnector;
  readonly #dials: Dial[] = [];

  create(url: any, options: WebSocketOptions) {
    const spy = (target: SocketTarget, socket: RawSocket) => this.#spy(mock, target, socket);
    const mock: MockWebSocketConnector = new (class extends MockWebSocketConnector {
      protected override openSocket(target: SocketTarget, events: SocketEvents) {
        return spy(target, super.openSocket(target, events));
      }
    })(url, { ...options, echo: false, autoOpen: false });
    mock.sent$.subscribe((frame) => this.#dials.at(-1)!.received.push(plain(frame)));
    return mock;
  }

  url = async () => 'ws://mock.invalid/';
  mode = async (mode: Mode) => void (this.#mode = mode);
  dials = async () => this.#dials;
  send = async (...frames: Plain[]) => frames.forEach((frame) => this.#mock.simulateMessage(toData(frame)));
  sendInFragments = (...parts: Plain[]) =>
    this.send(typeof parts[0] === 'string' ? parts.join('') : (parts.flat() as number[]));
  close = async (code = 1005, reason?: string) => this.#mock.simulateDisconnection(code, reason);
  cut = async () => this.#mock.simulateDisconnection(1006);
  freeze = async () => void (this.#frozen = this.#dials.at(-1));
  thaw = async () => {
    this.#frozen = undefined;
    for (const task of this.#onThaw.splice(0)) task();
  };

  #spy(mock: MockWebSocketConnector, { url, protocols }: SocketTarget, socket: RawSocket): RawSocket {
    const dial: Dial = { url: url.replace('ws://mock.invalid', ''), protocols, open: true, received: [] };
    this.#dials.push(dial);
    this.#mock = mock;
    void Promise.resolve().then(() => {
      if (!dial.open || this.#mode === 'hang') return;
      if (this.#mode === 'refuse') return mock.simulateConnectionFailure();
      mock.simulateOpen();
      if (this.#mode === 'greet') void this.send('hello', 'again');
      if (this.#mode === 'slam') mock.simulateDisconnection(1011);
    });
    const close = (code: number, reason: string) => {
      dial.close = { code, reason };
      socket.close(code, reason);
    };
    return {
      writable: true,
      send: (frame) => socket.send(frame),
      close: (code, reason) =>
        this.#frozen === dial ? this.#onThaw.push(() => close(code, reason)) : close(code, reason),
      drop: () => {
        dial.open = false;
        socket.drop();
      },
    };
  }
}
