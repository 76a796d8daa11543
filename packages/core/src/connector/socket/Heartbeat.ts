import { checkNumber, isRecord } from '../../support/checks.js';
import { Timer } from '../../support/Timer.js';
import { wrapError } from '../definitions/errors.js';
import { toFrame } from '../definitions/frames.js';
import type { Settings } from '../definitions/settings.js';
import { SocketError } from '../definitions/SocketError.js';
import type { RawSocket } from '../definitions/transport.js';
import type { WebSocketMessage } from '../definitions/types.js';
import type { ManagedSocket } from './ManagedSocket.js';
import type { SocketContext } from './SocketContext.js';

const DEFAULT_HEARTBEAT = /^\{"event":"heartbeat","ref":("[^"]{0,128}")\}$/;
/** Heartbeats during an upload are spaced for a link of 64 kbit/s, but are at least 32 KiB apart. */
const SLOWEST_BYTES_PER_MS = 8;
const MIN_BYTES_BETWEEN_HEARTBEATS = 32 * 1024;

/**
 * The parts of a default heartbeat's `ref`. The connector owns them, so a reply is recognised on a later socket too.
 */
export interface HeartbeatRefs {
  /** Random, and chosen when the first default heartbeat is sent. */
  prefix?: string;
  sentCount: number;
}

/**
 * One socket's heartbeat. It does three things:
 * - After `heartbeatIntervalMs` of silence it sends a probe, and after `heartbeatTimeoutMs` more it fails the socket.
 * - It sends a heartbeat every `keepAliveMs`, however busy the socket is.
 * - It answers the remote end's heartbeats, and hides all heartbeat traffic from the application.
 */
export class Heartbeat {
  readonly #context: SocketContext;
  readonly #settings: Settings;
  readonly #socket: Pick<ManagedSocket, 'writeHeartbeat' | 'fail'>;
  readonly #raw: RawSocket;
  /** Exists only while we are watching for silence. */
  #silenceTimer: Timer | undefined;
  #keepAliveTimer: Timer | undefined;
  #awaitingReply = false;
  #lastActivityAt: number | undefined;
  #bytesSinceHeartbeat = 0;
  #stopped = false;

  constructor(context: SocketContext, socket: Pick<ManagedSocket, 'writeHeartbeat' | 'fail'>, raw: RawSocket) {
    this.#context = context;
    this.#settings = context.settings;
    this.#socket = socket;
    this.#raw = raw;
  }

  startWatching(): void {
    if (this.#settings.heartbeatIntervalMs === Infinity) return;
    this.#silenceTimer = new Timer(this.#settings.zone);
    this.#waitForSilence();
  }

  /** If `keepAliveMs` is a function and it fails, the error is reported and this socket sends no keep-alives. */
  startKeepAlive(): void {
    const { keepAliveMs, zone } = this.#settings;
    if (!keepAliveMs) return;
    try {
      const setting = typeof keepAliveMs === 'function' ? keepAliveMs() : keepAliveMs;
      const intervalMs = checkNumber('its result', setting ?? Infinity, 1);
      if (this.#stopped) return;
      const timer = (this.#keepAliveTimer = new Timer(zone));
      const tick = (): void => {
        timer.start(intervalMs, tick);
        this.send();
      };
      timer.start(intervalMs, tick);
    } catch (error) {
      this.#context.events.report(wrapError('ENCODE_FAILED', 'keepAliveMs failed', error));
    }
  }

  stop(): void {
    this.#stopped = true;
    this.#keepAliveTimer?.stop();
    this.#silenceTimer?.stop();
    this.#silenceTimer = undefined;
  }

  /** Records proof that the remote end is alive. This runs for every frame, so it usually avoids touching the timer. */
  onActivity(): void {
    if (!this.#silenceTimer) return;
    if (this.#awaitingReply) this.#waitForSilence();
    else this.#lastActivityAt = Date.now();
  }

  /** Call for each incoming frame. Returns true if it is heartbeat traffic, which the application must not see. */
  consume(frame: WebSocketMessage): boolean {
    this.onActivity();
    return this.#answerPing(frame) || this.#isReply(frame) || this.#answerDefaultHeartbeat(frame);
  }

  /**
   * Counts a written frame, and returns true if a heartbeat should follow it.
   *
   * During a slow upload nothing may come back for a long time, and kernel buffers hide the upload's progress. A probe
   * sent after the silence would wait behind the whole upload and time out. So heartbeats are mixed into the upload,
   * and their replies show that it is advancing.
   */
  isDueAfterWrite(length: number): boolean {
    if (!this.#silenceTimer) return false;
    const { heartbeatIntervalMs, heartbeatTimeoutMs } = this.#settings;
    const spacing = (heartbeatIntervalMs + heartbeatTimeoutMs) * SLOWEST_BYTES_PER_MS;
    this.#bytesSinceHeartbeat += length;
    return this.#bytesSinceHeartbeat >= Math.max(MIN_BYTES_BETWEEN_HEARTBEATS, spacing);
  }

  checkAlive(): void {
    if (!this.#awaitingReply && this.#settings.heartbeatPayload !== null) this.#probe(false);
  }

  /** Sends a heartbeat. Returns false if that failed, in which case a missing reply does not mean a dead link. */
  send(): boolean {
    const { heartbeatPayload } = this.#settings;
    const { events } = this.#context;
    this.#bytesSinceHeartbeat = 0;
    if (heartbeatPayload === null) return true;
    try {
      if (heartbeatPayload) this.#socket.writeHeartbeat(toFrame(heartbeatPayload()));
      else if (this.#raw.ping) this.#socket.writeHeartbeat();
      else this.#socket.writeHeartbeat(JSON.stringify({ event: 'heartbeat', ref: this.#nextRef() }));
    } catch (error) {
      events.report(wrapError('ENCODE_FAILED', 'The heartbeat could not be sent', error));
      return false;
    }
    events.log('heartbeat', 'sent');
    return true;
  }

  #nextRef(): string {
    const refs = this.#context.heartbeatRefs;
    refs.prefix ??= `${Math.random().toString(36).slice(2)}-`;
    return refs.prefix + ++refs.sentCount;
  }

  #waitForSilence(alreadySilentMs = 0): void {
    const { heartbeatIntervalMs } = this.#settings;
    this.#awaitingReply = false;
    this.#lastActivityAt = undefined;
    this.#silenceTimer?.start(heartbeatIntervalMs - alreadySilentMs, () => {
      const silentMs = this.#lastActivityAt === undefined ? Infinity : Math.max(0, Date.now() - this.#lastActivityAt);
      if (silentMs < heartbeatIntervalMs) this.#waitForSilence(silentMs);
      else this.#probe(false);
    });
  }

  #probe(isSecondProbe: boolean): void {
    const timer = this.#silenceTimer;
    if (!timer) return;
    const { heartbeatTimeoutMs } = this.#settings;
    const dueAt = Date.now() + heartbeatTimeoutMs;
    this.#awaitingReply = true;
    timer.start(heartbeatTimeoutMs, () => {
      // If the timer is late, this process was blocked or asleep, and the reply may be waiting unread. So the link gets
      // the lost time back, but only once.
      const lateMs = isSecondProbe ? 0 : Date.now() - dueAt;
      if (lateMs >= heartbeatTimeoutMs) this.#probe(true);
      else if (lateMs > 0) timer.start(lateMs, () => this.#failSocket());
      else this.#failSocket();
    });
    if (!this.send()) this.#waitForSilence();
  }

  #failSocket(): void {
    const { heartbeatIntervalMs, heartbeatTimeoutMs, heartbeatPayload } = this.#settings;
    const message =
      heartbeatPayload === null
        ? `No data was received for ${heartbeatIntervalMs + heartbeatTimeoutMs} ms`
        : `The heartbeat went unanswered for ${heartbeatTimeoutMs} ms`;
    this.#socket.fail(new SocketError('TIMEOUT', message));
  }

  #answerPing(frame: WebSocketMessage): boolean {
    const { answerPing } = this.#settings;
    if (!answerPing) return false;
    try {
      const reply = answerPing(frame);
      // Users write `frame === 'ping' && 'pong'`, so `false` means no reply. An empty string is a real reply.
      if (!reply && reply !== '') return false;
      this.#socket.writeHeartbeat(toFrame(reply));
      return true;
    } catch (error) {
      this.#context.events.report(wrapError('DECODE_FAILED', 'answerPing failed', error));
      return false;
    }
  }

  #isReply(frame: WebSocketMessage): boolean {
    const { isHeartbeatReply } = this.#settings;
    const { prefix } = this.#context.heartbeatRefs;
    try {
      if (isHeartbeatReply) return isHeartbeatReply(frame);
      if (!prefix || typeof frame !== 'string' || !frame.includes(prefix)) return false;
      const value: unknown = JSON.parse(frame);
      return isRecord(value) && String(value.ref).startsWith(prefix);
    } catch (error) {
      if (isHeartbeatReply) this.#context.events.report(wrapError('DECODE_FAILED', 'isHeartbeatReply threw', error));
      return false;
    }
  }

  #answerDefaultHeartbeat(frame: WebSocketMessage): boolean {
    if (!this.#raw.answersHeartbeat || typeof frame !== 'string') return false;
    const ref = DEFAULT_HEARTBEAT.exec(frame)?.[1];
    if (!ref) return false;
    // The reply has a different event name, or two ends that both answer would echo each other for ever. A backed-up
    // socket needs no reply, because the data that is already on its way proves that we are alive.
    if (this.#raw.writable) this.#socket.writeHeartbeat(`{"event":"heartbeat_reply","ref":${ref}}`);
    return true;
  }
}
