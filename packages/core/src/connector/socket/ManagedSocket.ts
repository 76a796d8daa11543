import type { Subscription } from 'rxjs';
import { rejected, RESOLVED } from '../../support/promises.js';
import { runGuarded } from '../../support/runGuarded.js';
import { Timer } from '../../support/Timer.js';
import { runOutsideZone } from '../../support/Zone.js';
import { MESSAGE_TOO_BIG, PROTOCOL_ERROR, UNEXPECTED_CONDITION } from '../definitions/closeCodes.js';
import { wrapError } from '../definitions/errors.js';
import { isLargerThan, maxByteLength } from '../definitions/frames.js';
import { type ResponseHeaders, SocketError } from '../definitions/SocketError.js';
import type { RawSocket, SocketClose, SocketEvents, SocketTarget } from '../definitions/transport.js';
import type { WebSocketMessage } from '../definitions/types.js';
import type { PendingSend } from '../link/PendingSend.js';
import type { SendHandle } from '../link/SendHandle.js';
import { type ResetEpoch, Socket } from '../link/Socket.js';
import { type CloseInfo, describeClose, toConnectionLost } from './describeClose.js';
import { Framer } from './Framer.js';
import { HandshakeRun } from './HandshakeRun.js';
import { Heartbeat } from './Heartbeat.js';
import { Redactor } from './Redactor.js';
import type { SocketContext } from './SocketContext.js';

/** Once this many heartbeats are unread on a backed-up socket, further ones are skipped. */
const MAX_UNREAD_HEARTBEATS = 1024;

/** The events of a {@link ManagedSocket}. All but `onCloseRequest` are raised inside the sequencer. */
export interface ManagedSocketListener {
  /** The socket is open and its handshake is done. `heldFrames` arrived meanwhile, and are for the application. */
  onReady(socket: ManagedSocket, protocol: string | undefined, heldFrames: WebSocketMessage[]): void;
  onFrame(socket: ManagedSocket, frame: WebSocketMessage): void;
  /** The socket may be writable again. */
  onDrain(socket: ManagedSocket): void;
  /** A layer above has called `close()`. */
  onCloseRequest(socket: ManagedSocket, code: number, reason: string): Promise<void>;
  onEnd(socket: ManagedSocket, info: CloseInfo): void;
}

/**
 * One connection attempt and the socket that it opens. It wraps the transport's `RawSocket`, and owns the handshake,
 * the heartbeat and every timer of the attempt. Once it has ended, it ignores all further events from the transport.
 */
export class ManagedSocket extends Socket {
  readonly #context: SocketContext;
  readonly #listener: ManagedSocketListener;
  readonly #redactor = new Redactor();
  /** Limits the attempt, and later the close. */
  readonly #timeout: Timer;
  /** In `flushing` we have begun a graceful close and still write. In `closing` the close frame has been sent. */
  #phase: 'connecting' | 'handshaking' | 'ready' | 'flushing' | 'closing' | 'ended' = 'connecting';
  #targetSubscription: Subscription | undefined;
  #raw: RawSocket | undefined;
  #framer: Framer | undefined;
  #handshake: HandshakeRun | undefined;
  #heartbeat: Heartbeat | undefined;
  #rateTimer: Timer | undefined;
  #closeFrame: [code: number, reason: string] | undefined;
  #unreadHeartbeats = 0;
  #readingPaused = false;

  constructor(context: SocketContext, epoch: ResetEpoch, listener: ManagedSocketListener) {
    super(epoch);
    this.#context = context;
    this.#listener = listener;
    this.#timeout = new Timer(context.settings.zone);
  }

  /** Whether the handshake is done and no close has begun. */
  get ready(): boolean {
    return this.#phase === 'ready';
  }

  /** Whether the socket became ready and has not ended, so that it can be closed gracefully. */
  get established(): boolean {
    return this.ready || this.#phase === 'flushing' || this.#phase === 'closing';
  }

  get writable(): boolean {
    return (this.ready || this.#phase === 'flushing') && !!this.#raw?.writable && !this.#context.rateLimiter?.delayMs;
  }

  // Opening

  /** Asks the providers for the URL and options, and then opens the raw socket. */
  connect(): void {
    const { settings, hooks, targets } = this.#context;
    this.#startTimeout('Could not connect', hooks.connectTimeoutMs);
    const observer = {
      next: (target: SocketTarget) => this.#queueEvent(() => this.#openRaw(target)),
      error: (error: unknown) => this.#queueEnd({ error: error ?? 'a provider failed', final: targets.isConstant }),
    };
    const subscription = runOutsideZone(settings.zone, () => targets.resolve().subscribe(observer));
    if (this.#phase === 'ended') subscription.unsubscribe();
    else if (!subscription.closed) this.#targetSubscription = subscription;
  }

  #openRaw(target: SocketTarget): void {
    const { settings, events, openSocket } = this.#context;
    const rawEvents: SocketEvents = {
      open: (protocol, headers) => this.#queueEvent(() => this.#startHandshake(protocol, headers)),
      message: this.#createFrameHandler(),
      alive: () => this.#heartbeat?.onActivity(),
      drain: () => {
        this.#unreadHeartbeats = 0;
        this.#queueDrain();
      },
      error: (error) => this.#queueEvent(() => events.report(error)),
      close: (close) => {
        this.#framer?.flush();
        this.#queueEnd(close);
      },
    };
    try {
      this.#redactor.setSecretsFrom(target);
      this.#raw = runOutsideZone(settings.zone, () => openSocket(target, rawEvents));
      this.#heartbeat = new Heartbeat(this.#context, this, this.#raw);
      this.#waitForRateLimit();
    } catch (error) {
      rawEvents.close({ error });
    }
    // The transport's own code may have ended the attempt before it returned the raw socket.
    if (this.#phase === 'ended') this.#dropRaw();
  }

  #startHandshake(protocol: string | undefined, headers: ResponseHeaders | undefined): void {
    if (this.#phase !== 'connecting') return;
    this.#phase = 'handshaking';
    const { handshake, zone } = this.#context.settings;
    if (!handshake) return this.#becomeReady(protocol, []);
    const run = new HandshakeRun(this.#context, this, (heldFrames) => this.#becomeReady(protocol, heldFrames));
    this.#handshake = run;
    void runOutsideZone(zone, () => run.start(handshake, headers));
  }

  #becomeReady(protocol: string | undefined, heldFrames: WebSocketMessage[]): void {
    if (this.#phase !== 'handshaking') return;
    this.#phase = 'ready';
    this.#handshake = undefined;
    this.#timeout.stop();
    this.#heartbeat?.startWatching();
    this.#listener.onReady(this, protocol, heldFrames);
    this.#heartbeat?.startKeepAlive();
  }

  // Receiving

  #createFrameHandler(): SocketEvents['message'] {
    const { settings, events } = this.#context;
    const receive = (message: WebSocketMessage): void => this.#receive(message);
    const onMessage = (message: WebSocketMessage): void => events.sequencer.event(receive, message);
    if (!settings.messageLength) return onMessage;
    // The framer runs outside the sequencer, so that each message in a frame is a separate event.
    const framer = new Framer(settings.messageLength, settings, {
      onMessage,
      onTooBig: () => this.#queueEvent(() => this.#endAsTooBig()),
      onError: (error) => this.#queueEnd({ code: PROTOCOL_ERROR, error }),
    });
    this.#framer = framer;
    return (frame) => {
      events.traceFrame('in', frame);
      this.#heartbeat?.onActivity();
      framer.push(frame);
    };
  }

  #receive(frame: WebSocketMessage): void {
    const { settings, events } = this.#context;
    if (this.#phase === 'ended') return;
    if (!this.#framer) events.traceFrame('in', frame);
    if (!this.ready && this.#phase !== 'handshaking') return;
    if (isLargerThan(frame, settings.maxMessageBytes)) return this.#endAsTooBig();
    if (this.#heartbeat?.consume(frame)) return;
    if (this.#handshake) this.#handshake.receive(frame);
    else this.#listener.onFrame(this, frame);
  }

  /** Does nothing if the transport cannot pause. */
  pauseReading(): void {
    if (!this.#raw?.pause) return;
    this.#readingPaused = true;
    this.#raw.pause();
  }

  resumeReading(): void {
    if (!this.#readingPaused) return;
    this.#readingPaused = false;
    this.#raw?.resume?.();
  }

  /** Sends the heartbeat now, instead of after the next period of silence. */
  checkAlive(): void {
    this.#heartbeat?.checkAlive();
  }

  // Sending

  /** Writes a message. Only a handshake may call this while the socket is not `writable`. */
  write(frame: WebSocketMessage, handle: SendHandle | undefined): PendingSend {
    const { hooks, events, rateLimiter } = this.#context;
    const { length } = frame;
    handle?.markWritten(this);
    hooks.beforeWrite?.(frame, handle, this);
    this.frameBytesUpperBound = Math.max(this.frameBytesUpperBound, maxByteLength(frame));
    if (hooks.write) return hooks.write(frame, handle);
    try {
      this.#writeRaw(frame);
      if (this.#heartbeat?.isDueAfterWrite(length) && !rateLimiter?.delayMs) this.#heartbeat.send();
      return undefined;
    } catch (cause) {
      const error = wrapError('CONNECTION_LOST', 'The socket refused a message', this.#redactor.redactError(cause));
      events.report(error);
      return rejected(error);
    }
  }

  /**
   * Writes a heartbeat or a reply to one, even if the socket is backed up. Without a frame it sends a protocol ping.
   */
  writeHeartbeat(frame?: WebSocketMessage): void {
    // The user's callback that made the frame may have ended the socket.
    if (!this.#raw) return;
    this.#unreadHeartbeats = this.#raw.writable ? 0 : this.#unreadHeartbeats + 1;
    if (this.#unreadHeartbeats <= MAX_UNREAD_HEARTBEATS) this.#writeRaw(frame);
  }

  /**
   * The only place that writes to the raw socket, so every frame counts towards `sendRate` and is shown to `onFrame`.
   */
  #writeRaw(frame: WebSocketMessage | undefined): void {
    const { settings, events, rateLimiter } = this.#context;
    const raw = this.#raw;
    if (!raw) return;
    rateLimiter?.recordSend();
    this.#waitForRateLimit();
    if (frame === undefined) return raw.ping?.();
    if (!settings.onFrame) return raw.send(frame);
    events.sequencer.change(() => {
      // `onFrame` gets a copy, because the transport may change the bytes: `ws` masks them in place.
      events.traceFrame('out', frame.slice());
      raw.send(frame);
    });
  }

  #waitForRateLimit(): void {
    const delayMs = this.#context.rateLimiter?.delayMs;
    if (!delayMs) return;
    this.#rateTimer ??= new Timer(this.#context.settings.zone);
    this.#rateTimer.start(delayMs, () => {
      this.#waitForRateLimit();
      this.#queueDrain();
    });
  }

  #queueDrain(): void {
    this.#queueEvent(() => {
      // While reading is paused no frame can arrive, but a remote end that reads what we send is alive.
      if (this.#readingPaused) this.#heartbeat?.onActivity();
      this.#listener.onDrain(this);
    });
  }

  // Closing

  close(code: number, reason: string): Promise<void> {
    return this.open ? this.#listener.onCloseRequest(this, code, reason) : RESOLVED;
  }

  /** Begins a graceful close. Incoming frames are ignored from now on, but writes go on until `sendCloseFrame()`. */
  beginClose(code = 1000, reason = ''): void {
    if (!this.ready) return;
    this.#phase = 'flushing';
    this.#closeFrame = [code, reason];
    this.resumeReading();
    this.#heartbeat?.stop();
    this.#startTimeout('The socket did not close');
  }

  /** Does nothing unless `beginClose()` has been called. */
  sendCloseFrame(): void {
    if (this.#phase !== 'flushing' || !this.#closeFrame) return;
    this.#phase = 'closing';
    try {
      this.#raw?.close(...this.#closeFrame);
    } catch (error) {
      this.fail(error);
    }
  }

  /** Ends the socket as if the network had failed. The remote end is sent 1011, if that is still possible. */
  fail(error: unknown): void {
    this.#queueEnd({ error });
  }

  /** Ends the socket immediately, without raising `onEnd`. `closeCode` is sent to the remote end if possible. */
  destroy(cause = new SocketError('CONNECT_FAILED', 'The attempt was abandoned'), closeCode?: number): void {
    this.#phase = 'ended';
    this.end(cause);
    this.#timeout.stop();
    this.#heartbeat?.stop();
    this.#framer?.stop();
    this.#handshake?.abort(cause);
    this.#framer = undefined;
    this.#handshake = undefined;
    this.#dropRaw(closeCode);
    // Unsubscribing runs the user's teardown code, so it waits until the state change is complete.
    this.#context.events.sequencer.emit(() => this.#targetSubscription?.unsubscribe());
  }

  #endAsTooBig(): void {
    const message = `A message was larger than maxMessageBytes (${this.#context.settings.maxMessageBytes})`;
    const error = new SocketError('MESSAGE_TOO_BIG', message, { closeCode: MESSAGE_TOO_BIG });
    this.#endNow({ code: MESSAGE_TOO_BIG, error });
  }

  #endNow(close: SocketClose): void {
    const info = describeClose(close, this.established, this.#redactor);
    if (this.established) this.end(toConnectionLost(info));
    if (!close.error) this.remoteCloseCode = close.code;
    // Without a close code, the remote end could take a failure for a normal close.
    this.destroy(info.cause, close.error ? (close.code ?? UNEXPECTED_CONDITION) : undefined);
    this.#listener.onEnd(this, info);
  }

  #dropRaw(closeCode?: number): void {
    const raw = this.#raw;
    this.#raw = undefined;
    this.#heartbeat = undefined;
    this.#rateTimer?.stop();
    if (raw) runGuarded(() => raw.drop(closeCode));
  }

  #startTimeout(failure: string, timeoutMs = this.#context.settings.timeoutMs): void {
    this.#timeout.start(timeoutMs, () => this.fail(new SocketError('TIMEOUT', `${failure} within ${timeoutMs} ms`)));
  }

  #queueEnd(close: SocketClose): void {
    this.#queueEvent(() => this.#endNow(close));
  }

  /** Runs `task` as a sequencer event, unless the socket has ended by then. */
  #queueEvent(task: () => void): void {
    this.#context.events.sequencer.event(() => {
      if (this.#phase !== 'ended') task();
    });
  }
}
