import { checkCallbacks, checkNumber, checkZone } from '../../support/checks.js';
import type { WebSocketOptions } from './options.js';

const DEFAULT_BYTES = 64 * 2 ** 20;

type Defaulted = Exclude<keyof WebSocketOptions & `${string}${'Ms' | 'Bytes' | 'Attempts'}`, 'reconnectAfterMs'>;

/** The options, checked, with their defaults filled in. */
export type Settings = Readonly<WebSocketOptions & Record<Defaulted, number>>;

export function toSettings(options: WebSocketOptions): Settings {
  checkCallbacks(options, 'reconnectAfterMs', 'handshake', 'heartbeatPayload', 'isHeartbeatReply', 'logger');
  checkZone(options.zone);
  const read = (name: Defaulted, fallback: number, least?: number, whole?: boolean): number =>
    checkNumber(name, options[name] ?? fallback, least, whole);
  const timeoutMs = read('timeoutMs', 10_000, 1);
  return {
    ...options,
    timeoutMs,
    idleTimeoutMs: read('idleTimeoutMs', 10_000),
    reconnectAttempts: read('reconnectAttempts', 0, 0, true),
    heartbeatIntervalMs: read('heartbeatIntervalMs', options.heartbeatPayload ? 30_000 : Infinity, 1),
    heartbeatTimeoutMs: read('heartbeatTimeoutMs', timeoutMs, 1),
    sendBufferBytes: read('sendBufferBytes', DEFAULT_BYTES),
    maxMessageBytes: read('maxMessageBytes', DEFAULT_BYTES, 1),
  };
}
