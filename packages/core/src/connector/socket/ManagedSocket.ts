import type { Subscription } from 'rxjs';
import { rejected, RESOLVED } from '../../support/promises.js';
import { runGuarded } from '../../support/runGuarded.js';
import { Timer } from '../../support/Timer.js';
import { runOutsideZone } from '../../support/Zone.js';
import type { ConnectorEvents } from '../connection/ConnectorEvents.js';
import { sendChecked } from '../connection/sendChecked.js';
import { MESSAGE_TOO_BIG } from '../definitions/closeCodes.js';
import { wrapError } from '../definitions/errors.js';
import { exceeds } from '../definitions/frames.js';
import type { Settings } from '../definitions/settings.js';
import { type ResponseHeaders, SocketError } from '../definitions/SocketError.js';
import type { RawSocket, SocketClose, SocketEvents, SocketTarget } from '../definitions/transport.js';
import type { WebSocketMessage } from '../definitions/types.js';
import { relayOf } from '../link/LinkState.js';
import type { Relay } from '../link/Relay.js';
import type { SendHandle } from '../link/SendHandle.js';
import { Socket } from '../link/Socket.js';
import { asLoss, type CloseInfo, describeClose } from './describeClose.js';
import { Framer, type SplitterHost } from './Framer.js';
import { HandshakeRun } from './HandshakeRun.js';
import type { Heartbeat } from './Heartbeat.js';
import { KeepAlive } from './KeepAlive.js';
import type { LargestFrame } from './LargestFrame.js';
import { Outflow } from './Outflow.js';
import type { RateLimiter } from './RateLimiter.js';
import { Redactor } from './Redactor.js';
import type { FrameSink } from './SendBuffer.js';
import type { TargetResolver } from './TargetResolver.js';
import { Watchdog } from './Watchdog.js';

/** What all of a connector's sessions share. */
export interface SessionContext {
  readonly settings: Settings;
  readonly announcer: ConnectorEvents;
  readonly targets: TargetResolver;
  readonly heartbeats: Heartbeat;
  readonly largest: LargestFrame;
  readonly rate: RateLimiter | undefined;
  readonly openSocket: (target: SocketTarget, events: SocketEvents) => RawSocket;
}

/** Hears from a session, always from inside the sequencer. */
export interface SessionOwner {
  /** Whether to stop reading until what waits to be sent has drained. */
  readonly crowded: boolean;
  readonly closeSocket: (session: ManagedSocket, code: number, reason: string) => Promise<void>;
  readonly ready: (session: ManagedSocket, protocol: string | undefined, held: WebSocketMessage[]) => void;
  readonly drained: (session: ManagedSocket) => void;
  readonly ended: (session: ManagedSocket, ending: CloseInfo) => void;
}

/**
 * One attempt, and the socket that it becomes. It owns every timer and listener of both, so once it has ended nothing
 * of it has any effect.
 */
export class ManagedSocket implements FrameSink {
  readonly socket: Socket;
  /** What is sent meanwhile is taken for an answer to the frame. */
  delivering = false;
  readonly #context: SessionContext;
  readonly #owner: SessionOwner;
  readonly #relay: Relay | undefined;
  readonly #deadline: Timer;
  readonly #watchdog: Watchdog | undefined;
  readonly #keepAlive: KeepAlive | undefined;
  readonly #redactor = new Redactor();
  #phase: 'dialling' | 'handshaking' | 'open' | 'flushing' | 'closing' | 'ended' = 'dialling';
  #providers: Subscription | undefined;
  #out: Outflow | undefined;
  #splitter: Framer | undefined;
  #handshake: HandshakeRun | undefined;
  #paused = false;
  #closeWith: [code: number, reason: string] | undefined;

  constructor(context: SessionContext, owner: SessionOwner) {
    const { settings } = (this.#context = context);
    this.#owner = owner;
    this.socket = new Socket(context.announcer.linkState.era, (code, reason) => owner.closeSocket(this, code, reason));
    this.#relay = relayOf(context.announcer);
    this.#deadline = new Timer(settings.zone);
    if (settings.keepAliveMs) this.#keepAlive = new KeepAlive(settings);
    if (settings.heartbeatIntervalMs < Infinity) {
      this.#watchdog = new Watchdog(
        settings,
        () => this.#beat(),
        (why) => this.#timeOut(why),
      );
    }
  }

  /** Whether it got as far as `Connected`, and so can be closed in an orderly way. */
  get established(): boolean {
    return this.#phase === 'open' || this.#phase === 'flushing' || this.#phase === 'closing';
  }

  get open(): boolean {
    return this.#phase === 'open';
  }

  get writable(): boolean {
    return (this.#phase === 'open' || this.#phase === 'flushing') && !!this.#out?.writable;
  }

  get #backedUp(): boolean {
    return !this.writable && this.#owner.crowded;
  }

  dial(): void {
    const { settings, targets } = this.#context;
    // Whoever holds a relay's socket times its attempts.
    if (!this.#relay) this.#limit('Could not connect');
    const observer = {
      next: (target: SocketTarget) => this.#inTurn(() => this.#open(target)),
      error: (error: unknown) => this.#end({ error: error ?? 'a provider failed', final: targets.fixed }),
    };
    const asking = runOutsideZone(settings.zone, () => targets.next().subscribe(observer));
    if (this.#phase === 'ended') asking.unsubscribe();
    else if (!asking.closed) this.#providers = asking;
  }

  /** Ends it as if the network had failed. */
  fail(error: unknown): void {
    this.#end({ error });
  }

  write(frame: WebSocketMessage, ticket: SendHandle | undefined): Promise<void> {
    ticket?.markWritten(this.socket);
    this.#context.largest.note(frame, ticket);
    if (this.#relay) return this.#relay.carry(frame, ticket);
    try {
      const { length } = frame;
      this.#out?.send(frame);
      if (this.#watchdog?.wrote(length) && this.#out?.withinRate) this.#beat();
      return RESOLVED;
    } catch (cause) {
      const error = wrapError('CONNECTION_LOST', 'The socket refused a message', this.#redactor.error(cause));
      this.#context.announcer.report(error);
      return rejected(error);
    }
  }

  /** Reads again, if it had stopped to let its answers drain. */
  readOn(): void {
    if (!this.#paused) return;
    // Nothing can be heard meanwhile, but the far end is alive if it takes what we send.
    this.#watchdog?.heard();
    if (this.#phase === 'open' && this.#backedUp) return;
    this.#paused = false;
    this.#out?.raw.resume?.();
  }

  probe(): void {
    this.#watchdog?.probeNow();
  }

  /** Stops listening, and starts the clock on an orderly close. Writes go on until `sendClose()`. */
  windDown(code = 1000, reason = ''): void {
    if (this.#phase !== 'open') return;
    this.#phase = 'flushing';
    this.#closeWith = [code, reason];
    this.readOn();
    this.#watchdog?.stop();
    this.#keepAlive?.stop();
    this.#limit('The socket did not close');
  }

  sendClose(): void {
    if (this.#phase !== 'flushing' || !this.#closeWith) return;
    this.#phase = 'closing';
    try {
      this.#out?.raw.close(...this.#closeWith);
    } catch (error) {
      this.fail(error);
    }
  }

  /** Ends at once, and does not tell the owner. */
  abandon(cause = new SocketError('CONNECT_FAILED', 'The attempt was abandoned'), code?: number): void {
    this.#phase = 'ended';
    this.socket.end(cause);
    this.#deadline.stop();
    this.#watchdog?.stop();
    this.#keepAlive?.stop();
    this.#splitter?.stop();
    this.#handshake?.abandon(cause);
    this.#dropRaw(code);
    this.#context.announcer.sequencer.emit(() => this.#providers?.unsubscribe());
  }

  #open(target: SocketTarget): void {
    const { settings, announcer, openSocket } = this.#context;
    const drained = (): void => this.#inTurn(() => this.#owner.drained(this));
    const events: SocketEvents = {
      open: (protocol, headers) => this.#inTurn(() => this.#opened(protocol, headers)),
      message: this.#receiver(),
      alive: () => this.#watchdog?.heard(),
      drain: () => {
        this.#out?.drained();
        drained();
      },
      error: (error) => this.#inTurn(() => announcer.report(error)),
      close: (close) => {
        this.#splitter?.catchUp();
        this.#end(close);
      },
    };
    try {
      this.#redactor.learn(target);
      const raw = runOutsideZone(settings.zone, () => openSocket(target, events));
      this.#out = new Outflow(raw, this.#context, drained);
    } catch (error) {
      events.close({ error });
    }
    if (this.#phase === 'ended') this.#dropRaw();
  }

  /** The splitter runs outside the sequencer, so that each of a frame's messages is an event of its own. */
  #receiver(): SocketEvents['message'] {
    const { settings, announcer } = this.#context;
    const receive = (frame: WebSocketMessage): void => this.#receive(frame);
    const message = (frame: WebSocketMessage): void => announcer.sequencer.event(receive, frame);
    if (!settings.messageLength) return message;
    const host: SplitterHost = {
      message,
      fail: (error) => this.fail(error),
      tooBig: () => this.#inTurn(() => this.#tooBig()),
    };
    const splitter = (this.#splitter = new Framer(settings.messageLength, settings, host));
    return (frame) => {
      announcer.show('in', frame);
      this.#watchdog?.heard();
      splitter.push(frame);
    };
  }

  #opened(protocol: string | undefined, headers: ResponseHeaders | undefined): void {
    if (this.#phase !== 'dialling') return;
    const { settings, announcer } = this.#context;
    const { handshake } = settings;
    const succeed = (held: WebSocketMessage[]): void => {
      if (this.#phase !== 'handshaking') return;
      this.#phase = 'open';
      this.#handshake = undefined;
      this.#deadline.stop();
      this.#watchdog?.start();
      this.#owner.ready(this, protocol, held);
      this.#keepAlive?.start(() => this.#beat(), announcer.report);
    };
    this.#phase = 'handshaking';
    this.#context.largest.startAfresh();
    if (!handshake) return succeed([]);

    const run = (this.#handshake = new HandshakeRun({
      announcer,
      succeed,
      socket: this.socket,
      fail: (error) => this.fail(error),
      send: (data, options) =>
        sendChecked(data, options, announcer.report, (frame, ticket) => this.write(frame, ticket)),
    }));
    void runOutsideZone(settings.zone, () => run.start(handshake, headers));
  }

  #receive(frame: WebSocketMessage): void {
    const { settings, announcer, heartbeats } = this.#context;
    if (this.#phase === 'ended') return;
    if (!this.#splitter) announcer.show('in', frame);
    if (!this.#out || (this.#phase !== 'open' && this.#phase !== 'handshaking')) return;
    if (exceeds(frame, settings.maxMessageBytes)) return this.#tooBig();
    this.#watchdog?.heard();
    if (heartbeats.absorb(frame, this.#out)) return;
    if (this.#handshake) return this.#handshake.receive(frame);
    this.delivering = true;
    announcer.deliver(frame);
    this.delivering = false;
    if (this.#out?.raw.pause && this.#phase === 'open' && this.#backedUp) {
      this.#paused = true;
      this.#out.raw.pause();
    }
  }

  #tooBig(): void {
    const message = `A message was larger than maxMessageBytes (${this.#context.settings.maxMessageBytes})`;
    const error = new SocketError('MESSAGE_TOO_BIG', message, { closeCode: MESSAGE_TOO_BIG });
    this.#closed({ code: MESSAGE_TOO_BIG, error }, MESSAGE_TOO_BIG);
  }

  #beat(): boolean {
    this.#watchdog?.marked();
    return !!this.#out && this.#context.heartbeats.send(this.#out);
  }

  /** `tell` is the close code that the far end is owed. */
  #closed(close: SocketClose, tell?: number): void {
    const ending = describeClose(close, this.established, this.#redactor);
    if (this.established) this.socket.end(asLoss(ending));
    if (close.code === MESSAGE_TOO_BIG && !close.error) this.socket.oversized = this.#context.largest.ticket;
    this.abandon(ending.cause, tell);
    this.#owner.ended(this, ending);
  }

  #dropRaw(code?: number): void {
    const out = this.#out;
    this.#out = undefined;
    out?.stop();
    if (out) runGuarded(() => out.raw.drop(code), undefined);
  }

  #limit(what: string): void {
    const { timeoutMs } = this.#context.settings;
    this.#deadline.start(timeoutMs, () => this.#timeOut(`${what} within ${timeoutMs} ms`));
  }

  #timeOut(message: string): void {
    this.fail(new SocketError('TIMEOUT', message));
  }

  #end(close: SocketClose): void {
    this.#inTurn(() => this.#closed(close));
  }

  /** Runs `task` in its turn, unless the session has ended by then. */
  #inTurn(task: () => void): void {
    this.#context.announcer.sequencer.event(() => {
      if (this.#phase !== 'ended') task();
    }, undefined);
  }
}
