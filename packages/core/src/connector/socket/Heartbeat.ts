import { isRecord } from '../../support/checks.js';
import type { ConnectorEvents } from '../connection/ConnectorEvents.js';
import { wrapError } from '../definitions/errors.js';
import { toFrame } from '../definitions/frames.js';
import type { Settings } from '../definitions/settings.js';
import type { WebSocketMessage } from '../definitions/types.js';
import type { Outflow } from './Outflow.js';

const DEFAULT_HEARTBEAT = /^\{"event":"heartbeat","ref":("[^"]{0,128}")\}$/;

/** What a heartbeat is on the wire: how to send one, to know its reply, and to answer the far end's. */
export class Heartbeat {
  readonly #settings: Settings;
  readonly #announcer: ConnectorEvents;
  readonly #refPrefix = `${Math.random().toString(36).slice(2)}-`;
  #refs = 0;
  /** Whether a frame may be a server's ping or a reply. Most connectors need not look. */
  #watchful: boolean;

  constructor(settings: Settings, announcer: ConnectorEvents) {
    this.#settings = settings;
    this.#announcer = announcer;
    this.#watchful = !!(settings.answerPing ?? settings.isHeartbeatReply);
  }

  /** Says whether silence from now on means anything. It does not if the heartbeat could not be sent. */
  send(out: Outflow): boolean {
    const { heartbeatPayload } = this.#settings;
    if (heartbeatPayload === null) return true;
    this.#watchful = true;
    try {
      if (heartbeatPayload) out.sendUrgent(toFrame(heartbeatPayload()));
      else if (out.raw.ping) out.sendUrgent();
      else out.sendUrgent(JSON.stringify({ event: 'heartbeat', ref: this.#refPrefix + ++this.#refs }));
    } catch (error) {
      this.#announcer.report(wrapError('ENCODE_FAILED', 'heartbeatPayload could not be sent', error));
      return false;
    }
    this.#announcer.log('heartbeat', 'sent');
    return true;
  }

  /** Says whether a frame is heartbeat traffic, which the application does not see. */
  absorb(frame: WebSocketMessage, out: Outflow): boolean {
    if (this.#watchful && (this.#answerPing(frame, out) || this.#isReply(frame))) return true;
    const ref = out.raw.answersHeartbeat && typeof frame === 'string' && DEFAULT_HEARTBEAT.exec(frame)?.[1];
    // The answer is no echo, or two answering ends would never stop. A backed-up socket has proof of life on its way.
    if (ref && out.raw.writable) out.sendUrgent(`{"event":"heartbeat_reply","ref":${ref}}`);
    return !!ref;
  }

  #answerPing(frame: WebSocketMessage, out: Outflow): boolean {
    const { answerPing } = this.#settings;
    try {
      // `frame === 'ping' && 'pong'` is an easy thing to write, and an empty reply is a reply.
      const reply = answerPing?.(frame);
      if (!reply && reply !== '') return false;
      out.sendUrgent(toFrame(reply));
      return true;
    } catch (error) {
      this.#announcer.report(wrapError('DECODE_FAILED', 'answerPing failed', error));
      return false;
    }
  }

  #isReply(frame: WebSocketMessage): boolean {
    const { isHeartbeatReply } = this.#settings;
    try {
      if (isHeartbeatReply) return isHeartbeatReply(frame);
      if (!this.#refs || typeof frame !== 'string' || !frame.includes(this.#refPrefix)) return false;
      const value: unknown = JSON.parse(frame);
      return isRecord(value) && String(value.ref).startsWith(this.#refPrefix);
    } catch (error) {
      if (isHeartbeatReply) this.#announcer.report(wrapError('DECODE_FAILED', 'isHeartbeatReply threw', error));
      return false;
    }
  }
}
