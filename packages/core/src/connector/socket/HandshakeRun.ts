import { Observable, type Observer } from 'rxjs';
import { abort } from '../../support/abort.js';
import { nextMicrotask, noop } from '../../support/promises.js';
import { Queue } from '../../support/Queue.js';
import type { ConnectorEvents } from '../connection/ConnectorEvents.js';
import { VirtualConnection } from '../connection/VirtualConnection.js';
import type { Handshake } from '../definitions/options.js';
import { type ResponseHeaders, SocketError } from '../definitions/SocketError.js';
import type { AbortOptions, Sendable, WebSocketMessage } from '../definitions/types.js';
import { WebSocketState } from '../definitions/WebSocketState.js';
import { nextLinkState } from '../link/LinkState.js';
import type { Socket } from '../link/Socket.js';

/** The bounds on what is kept for the application while a handshake runs. */
const MOST_HELD_FRAMES = 65_536;
const MOST_HELD_LENGTH = 64 * 2 ** 20;

/** What a handshake needs of its session. */
export interface HandshakeHost {
  readonly announcer: ConnectorEvents;
  readonly socket: Socket;
  readonly send: (data: Sendable, options: AbortOptions | undefined) => Promise<void>;
  readonly succeed: (held: WebSocketMessage[]) => void;
  readonly fail: (error: unknown) => void;
}

/** One run of the user's handshake: it has the socket to itself, and loses no frame that it does not take. */
export class HandshakeRun {
  readonly #host: HandshakeHost;
  readonly #connection: VirtualConnection;
  readonly #controller = new AbortController();
  readonly #unread = new Queue<WebSocketMessage>();
  readonly #passed: WebSocketMessage[] = [];
  #heldLength = 0;
  #reader: Observer<WebSocketMessage> | undefined;

  constructor(host: HandshakeHost) {
    this.#host = host;
    const now = nextLinkState(host.announcer.linkState, WebSocketState.Connected, {
      kind: 'open',
      socket: host.socket,
    });
    this.#connection = new VirtualConnection({
      announcer: host.announcer,
      situations: { linkState: now, linkState$: new Observable((subscriber) => subscriber.next(now)) },
      isDisposed: () => false,
      send: host.send,
      release: noop,
      listen: (reader) => {
        this.#reader = reader;
        if (this.#unread.size) nextMicrotask(() => host.announcer.sequencer.event(() => this.#feed(), undefined));
        return () => (this.#reader = undefined);
      },
    });
  }

  async start(handshake: Handshake, headers: ResponseHeaders | undefined): Promise<void> {
    const pass = (frame: WebSocketMessage): void => {
      if (this.#connection.wasDisposed) return;
      this.#passed.push(frame);
      this.#count(frame);
    };
    try {
      const context = { signal: this.#controller.signal, pass };
      await handshake(this.#connection, Object.defineProperty(context, 'headers', { value: headers }));
    } catch (error) {
      return this.#host.fail(error ?? 'the handshake failed');
    }
    this.#host.announcer.sequencer.change(() => {
      this.#connection.dispose();
      for (let frame; (frame = this.#unread.shift()) !== undefined;) this.#passed.push(frame);
      this.#host.succeed(this.#passed);
    });
  }

  receive(frame: WebSocketMessage): void {
    this.#unread.push(frame);
    this.#count(frame);
    this.#feed();
  }

  abandon(cause: SocketError): void {
    this.#host.announcer.sequencer.emit(() => abort(this.#controller, cause));
    this.#connection.dispose();
  }

  /** One at a time, because a reader that takes one frame leaves the rest for the next. */
  #feed(): void {
    for (let frame; this.#reader && (frame = this.#unread.shift()) !== undefined;) {
      this.#heldLength -= frame.length;
      this.#reader.next(frame);
    }
  }

  #count(frame: WebSocketMessage): void {
    this.#heldLength += frame.length;
    if (this.#heldLength <= MOST_HELD_LENGTH && this.#unread.size + this.#passed.length <= MOST_HELD_FRAMES) return;
    this.#host.fail(
      new SocketError('BUFFER_FULL', `Over ${MOST_HELD_FRAMES} frames or 64 MiB came during the handshake`),
    );
  }
}
