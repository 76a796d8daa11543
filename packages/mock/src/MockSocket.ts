import type { RawSocket, SocketClose, SocketEvents, WebSocketMessage } from 'rx-socket-connector';

/** Runs `task` in a microtask. A promise is used because fake timers cannot intercept it. */
export function inMicrotask(task: () => void): void {
  void Promise.resolve().then(task);
}

/** One end of an in-memory socket. If it has a `remote` end, each frame is delivered there in a microtask, in order. */
export class MockSocket implements RawSocket {
  readonly events: SocketEvents;
  phase: 'opening' | 'open' | 'closed' = 'opening';
  remote: MockSocket | undefined;
  answersHeartbeat = false;
  readonly #onSend: ((frame: WebSocketMessage) => void) | undefined;

  constructor(events: SocketEvents, onSend?: (frame: WebSocketMessage) => void) {
    this.events = events;
    this.#onSend = onSend;
  }

  get writable(): boolean {
    return this.phase === 'open';
  }

  open(protocol?: string): void {
    this.phase = 'open';
    this.events.open(protocol);
  }

  send(frame: WebSocketMessage): void {
    const { remote } = this;
    const copy = frame.slice();
    if (remote) inMicrotask(() => remote.events.message(copy));
    this.#onSend?.(frame);
  }

  close(code: number, reason: string): void {
    this.#shutDown({ code, reason });
    inMicrotask(() => this.events.close({ code, reason }));
  }

  drop(code?: number): void {
    this.#shutDown({ code });
  }

  /** Closes the socket at once, as if the network or the remote end had closed it. */
  fail(close: SocketClose): void {
    this.#shutDown({ code: close.code, reason: close.reason });
    this.events.close(close);
  }

  /** Marks this end as closed, and reports the close to the remote end at most once. */
  #shutDown(close: SocketClose): void {
    const { remote, phase } = this;
    this.phase = 'closed';
    if (remote && phase !== 'closed') inMicrotask(() => remote.events.close(close));
  }
}
