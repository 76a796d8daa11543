import type { RawSocket, SocketClose, SocketEvents, WebSocketMessage } from 'rx-socket-connector';

/** Runs `task` after the current call, with no timer for a test runner to fake. */
export function later(task: () => void): void {
  void Promise.resolve().then(task);
}

/** One end of an in-memory socket. What it sends reaches its `far` end, if it has one, a moment later and in order. */
export class MockSocket implements RawSocket {
  readonly events: SocketEvents;
  phase: 'opening' | 'open' | 'closed' = 'opening';
  far: MockSocket | undefined;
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
    const { far } = this;
    const copy = frame.slice();
    if (far) later(() => far.events.message(copy));
    this.#onSend?.(frame);
  }

  close(code: number, reason: string): void {
    this.#hangUp({ code, reason });
    later(() => this.events.close({ code, reason }));
  }

  drop(code?: number): void {
    this.#hangUp({ code });
  }

  /** Closes as if the network or the far end had done it. */
  fail(close: SocketClose): void {
    this.#hangUp({ code: close.code, reason: close.reason });
    this.events.close(close);
  }

  #hangUp(close: SocketClose): void {
    const { far, phase } = this;
    this.phase = 'closed';
    if (far && phase !== 'closed') later(() => far.events.close(close));
  }
}
