import { check, checkCallbacks, checkNumber, checkZone, isRecord } from '../../support/checks.js';
import type { WebSocketOptions } from './options.js';

const DEFAULT_MAX_BYTES = 64 * 2 ** 20;

const CALLBACK_OPTIONS = [
  'reconnectAfterMs',
  'handshake',
  'isHeartbeatReply',
  'answerPing',
  'messageLength',
  'onFrame',
  'logger',
] as const;
const OTHER_OPTIONS = ['protocols', 'params', 'headers', 'heartbeatPayload', 'keepAliveMs', 'zone'];
const TRANSPORT_OPTIONS = ['socketOptions', 'WebSocketCtor', 'echo', 'autoOpen'];

/** The numeric options that have a default. */
type NumericOption =
  | 'timeoutMs'
  | 'idleTimeoutMs'
  | 'reconnectAttempts'
  | 'heartbeatIntervalMs'
  | 'heartbeatTimeoutMs'
  | 'sendBufferBytes'
  | 'maxMessageBytes';

/** A connector's options after validation, with the defaults filled in. */
export type Settings = Readonly<WebSocketOptions & Record<NumericOption, number>>;

/**
 * Validates the options and fills in the defaults. A new option must also be added to one of the lists above. If it
 * should apply in every tab of a shared socket, and not only in the leader, pass it on in `TabConnector` too.
 */
export function toSettings(options: WebSocketOptions): Settings {
  const { heartbeatPayload, keepAliveMs, sendRate } = options;
  checkCallbacks(options, ...CALLBACK_OPTIONS);
  if (heartbeatPayload === null) {
    check(keepAliveMs === undefined, 'keepAliveMs', 'left out when heartbeatPayload is null');
  } else {
    checkCallbacks(options, 'heartbeatPayload');
  }
  if (typeof keepAliveMs !== 'function') checkNumber('keepAliveMs', keepAliveMs ?? Infinity, 1);
  checkZone(options.zone);
  const read = (name: NumericOption, fallback: number, min?: number, integer?: boolean): number =>
    checkNumber(name, options[name] ?? fallback, min, integer);
  const timeoutMs = read('timeoutMs', 10_000, 1);
  // With a spread instead of `Object.assign`, V8 would create a separate hidden class for each connector's settings.
  return Object.assign({}, options, {
    timeoutMs,
    sendRate: sendRate === undefined ? undefined : toRate(sendRate),
    idleTimeoutMs: read('idleTimeoutMs', 10_000),
    reconnectAttempts: read('reconnectAttempts', 0, 0, true),
    heartbeatIntervalMs: read('heartbeatIntervalMs', heartbeatPayload === undefined ? Infinity : 30_000, 1),
    heartbeatTimeoutMs: read('heartbeatTimeoutMs', timeoutMs, 1),
    sendBufferBytes: read('sendBufferBytes', DEFAULT_MAX_BYTES),
    maxMessageBytes: read('maxMessageBytes', DEFAULT_MAX_BYTES, 1),
  });
}

/** Lists the options that we do not recognise. They are only logged, because a subclass may have options of its own. */
export function unknownOptions(options: WebSocketOptions): string[] {
  const known = [...Object.keys(toSettings({})), ...CALLBACK_OPTIONS, ...OTHER_OPTIONS, ...TRANSPORT_OPTIONS];
  return Object.keys(options).filter((name) => !known.includes(name));
}

function toRate(rate: NonNullable<Settings['sendRate']>): Settings['sendRate'] {
  check(isRecord(rate), 'sendRate', 'an object, such as { messages: 5, perMs: 1000 }');
  const messages = checkNumber('sendRate.messages', rate.messages, 1, true);
  const perMs = checkNumber('sendRate.perMs', rate.perMs, 1);
  check(perMs < Infinity, 'sendRate.perMs', 'finite');
  return messages < Infinity ? { messages, perMs } : undefined;
}
