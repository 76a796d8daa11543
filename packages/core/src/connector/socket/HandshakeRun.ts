import { Observable } from 'rxjs';
import { abort } from '../../support/abort.js';
import { nextMicrotask, noop } from '../../support/promises.js';
import { Queue } from '../../support/Queue.js';
import type { Release } from '../../support/RefCount.js';
import type { Sequencer } from '../../support/Sequencer.js';
import { type ConnectionHost, VirtualConnection } from '../connection/VirtualConnection.js';
import type { Handshake } from '../definitions/options.js';
import { type ResponseHeaders, SocketError } from '../definitions/SocketError.js';
import type { WebSocketMessage } from '../definitions/types.js';
import { WebSocketState } from '../definitions/WebSocketState.js';
import type { MessageListener } from '../link/Link.js';
import { initialLinkState, nextLinkState } from '../link/LinkState.js';
import type { Socket } from '../link/Socket.js';
import type { ManagedSocket } from './ManagedSocket.js';
import type { SocketContext } from './SocketContext.js';

/** The limits on the frames that are kept while a handshake runs. */
const MAX_HELD_FRAMES = 65_536;
const MAX_HELD_LENGTH = 64 * 2 ** 20;

type HandshakeSocket = Socket & Pick<ManagedSocket, 'write' | 'fail'>;

/**
 * Runs the user's `handshake` on one socket. The handshake gets a connection of its own, which is the only user of the
 * socket until it finishes. Frames that it does not read, or that it passes on, are kept for the application.
 */
export class HandshakeRun {
  readonly #sequencer: Sequencer;
  readonly #socket: HandshakeSocket;
  readonly #onSuccess: (heldFrames: WebSocketMessage[]) => void;
  readonly #connection: VirtualConnection;
  readonly #controller = new AbortController();
  readonly #unread = new Queue<WebSocketMessage>();
  readonly #forApplication: WebSocketMessage[] = [];
  #heldLength = 0;
  #reader: MessageListener<WebSocketMessage> | undefined;

  constructor(
    { settings, hooks, events }: SocketContext,
    socket: HandshakeSocket,
    onSuccess: (heldFrames: WebSocketMessage[]) => void,
  ) {
    this.#sequencer = events.sequencer;
    this.#socket = socket;
    this.#onSuccess = onSuccess;
    // The connector is still connecting, but to the handshake the socket is already open.
    const status = { state: WebSocketState.Connected, attempt: 0 };
    const linkState = nextLinkState(initialLinkState(socket.epoch), { phase: 'open', socket, status });
    const host: ConnectionHost = {
      settings,
      hooks,
      events,
      linkState,
      linkState$: new Observable((subscriber) => subscriber.next(linkState)),
      sendFrame: (frame, handle) => socket.write(frame, handle),
      subscribeToFrames: (reader) => this.#setReader(reader),
    };
    this.#connection = new VirtualConnection(host, noop);
  }

  async start(handshake: Handshake, headers: ResponseHeaders | undefined): Promise<void> {
    const pass = (frame: WebSocketMessage): void => {
      if (this.#connection.wasDisposed) return;
      this.#forApplication.push(frame);
      this.#countHeldFrame(frame);
    };
    // `headers` is not enumerable, so that logging the context does not show a cookie.
    const context = Object.defineProperty({ signal: this.#controller.signal, pass }, 'headers', { value: headers });
    try {
      await handshake(this.#connection, context);
    } catch (error) {
      return this.#socket.fail(error ?? 'the handshake failed');
    }
    this.#sequencer.change(() => {
      this.#connection.dispose();
      for (let frame = this.#unread.shift(); frame !== undefined; frame = this.#unread.shift()) {
        this.#forApplication.push(frame);
      }
      this.#onSuccess(this.#forApplication);
    });
  }

  receive(frame: WebSocketMessage): void {
    this.#unread.push(frame);
    this.#countHeldFrame(frame);
    this.#deliverUnread();
  }

  abort(cause: SocketError): void {
    this.#sequencer.emit(() => abort(this.#controller, cause));
    this.#connection.dispose();
  }

  #setReader(reader: MessageListener<WebSocketMessage>): Release {
    this.#reader = reader;
    if (this.#unread.size) nextMicrotask(() => this.#sequencer.event(() => this.#deliverUnread()));
    return () => (this.#reader = undefined);
  }

  /** A reader may unsubscribe after any frame, as `firstValueFrom` does. The rest then wait for the next reader. */
  #deliverUnread(): void {
    while (this.#reader) {
      const frame = this.#unread.shift();
      if (frame === undefined) return;
      this.#heldLength -= frame.length;
      this.#reader.next(frame, this.#socket);
    }
  }

  #countHeldFrame(frame: WebSocketMessage): void {
    this.#heldLength += frame.length;
    const heldFrames = this.#unread.size + this.#forApplication.length;
    if (this.#heldLength <= MAX_HELD_LENGTH && heldFrames <= MAX_HELD_FRAMES) return;
    const message = `Over ${MAX_HELD_FRAMES} frames or 64 MiB came during the handshake`;
    this.#socket.fail(new SocketError('BUFFER_FULL', message));
  }
}
