import type { WebSocketConnector } from 'rx-socket-connector';

/** The key under which core stores a connector's internal link. */
const LINK = Symbol.for('rx-socket-connector.internalLink');

/** The part of that link that is used here. Features that cannot work on a shared socket call `requireExclusive`. */
interface InternalLink {
  readonly hooks: { requireExclusive?(feature: string): void };
}

/** Warns about anything that works with the mock, but would throw in a browser with the app's own options. */
export function warnAboutBrowserLimits(mock: WebSocketConnector, hasHeaders: boolean, isShared: boolean): void {
  if (hasHeaders) warn('browsers cannot send headers. Use params, protocols or a handshake instead');
  if (!isShared) return;
  const { hooks } = Reflect.get(mock, LINK) as InternalLink;
  hooks.requireExclusive = (feature): void =>
    warn(`${feature} cannot be used on a socket that tabs share. Use a second socket without the share option`);
}

function warn(problem: string): void {
  console.warn(`provideSocketTesting: this works with the mock, but will throw in a browser: ${problem}.`);
}
