import { check, checkCallbacks, checkNumber, checkZone, isRecord } from '../../support/checks.js';
import type { WebSocketOptions } from './options.js';

const DEFAULT_BYTES = 64 * 2 ** 20;

const CALLBACKS = [
  'reconnectAfterMs',
  'handshake',
  'isHeartbeatReply',
  'answerPing',
  'messageLength',
  'onFrame',
  'logger',
] as const;
/** The options that have no default, with those of our own transports. */
const OTHERS = 'protocols params headers heartbeatPayload keepAliveMs zone socketOptions WebSocketCtor echo autoOpen';

type Defaulted = Exclude<
  keyof WebSocketOptions & `${string}${'Ms' | 'Bytes' | 'Attempts'}`,
  'reconnectAfterMs' | 'keepAliveMs'
>;

/** The options, checked, with their defaults filled in. */
export type Settings = Readonly<WebSocketOptions & Record<Defaulted, number>>;

export function toSettings(options: WebSocketOptions): Settings {
  const { heartbeatPayload, keepAliveMs, sendRate } = options;
  checkCallbacks(options, ...CALLBACKS);
  if (heartbeatPayload === null)
    check(keepAliveMs === undefined, 'keepAliveMs', 'left out when heartbeatPayload is null');
  else checkCallbacks(options, 'heartbeatPayload');
  if (typeof keepAliveMs !== 'function') checkNumber('keepAliveMs', keepAliveMs ?? Infinity, 1);
  checkZone(options.zone);
  const read = (name: Defaulted, fallback: number, least?: number, whole?: boolean): number =>
    checkNumber(name, options[name] ?? fallback, least, whole);
  const timeoutMs = read('timeoutMs', 10_000, 1);
  // Adding to a spread would give each connector's settings a hidden class of their own.
  return Object.assign({}, options, {
    timeoutMs,
    sendRate: sendRate === undefined ? undefined : toRate(sendRate),
    idleTimeoutMs: read('idleTimeoutMs', 10_000),
    reconnectAttempts: read('reconnectAttempts', 0, 0, true),
    heartbeatIntervalMs: read('heartbeatIntervalMs', heartbeatPayload === undefined ? Infinity : 30_000, 1),
    heartbeatTimeoutMs: read('heartbeatTimeoutMs', timeoutMs, 1),
    sendBufferBytes: read('sendBufferBytes', DEFAULT_BYTES),
    maxMessageBytes: read('maxMessageBytes', DEFAULT_BYTES, 1),
  });
}

/** The names that mean nothing to us. They are no error, since a subclass may have options of its own. */
export function unknownOptions(options: WebSocketOptions): string[] {
  const known = [...Object.keys(toSettings({})), ...CALLBACKS, ...OTHERS.split(' ')];
  return Object.keys(options).filter((name) => !known.includes(name));
}

function toRate(rate: NonNullable<Settings['sendRate']>): Settings['sendRate'] {
  check(isRecord(rate), 'sendRate', 'an object, such as { messages: 5, perMs: 1000 }');
  const messages = checkNumber('sendRate.messages', rate.messages, 1, true);
  const perMs = checkNumber('sendRate.perMs', rate.perMs, 1);
  check(perMs < Infinity, 'sendRate.perMs', 'finite');
  return messages < Infinity ? { messages, perMs } : undefined;
}
