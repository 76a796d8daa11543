// The close codes that this transport sends, and how to read those of `ws` and of our browser transport.
import type { SocketClose } from 'rx-socket-connector';

export const INVALID_DATA = 1007;
export const POLICY_VIOLATION = 1008;
export const TOO_BIG = 1009;
export const TRY_AGAIN_LATER = 1013;
/** A page may not send the standard codes, so `BrowserSocket` adds this to them. */
const BROWSER_OFFSET = 3000;

/** Returns the close code that `ws` sent for this error, if any. `ws` stores it under a symbol that is not exported. */
export function closeCodeOf(error: Error): number | undefined {
  const key = Object.getOwnPropertySymbols(error).find(({ description }) => description === 'status-code');
  return key && Number(Reflect.get(error, key));
}

/**
 * Restores the standard code if a client's close came from a page that failed the socket. The page gives that code as
 * the reason, which tells it from an application's own code. Earlier releases sent only 4009, and with no reason.
 */
export function fromClientClose(code: number, reason: string): SocketClose {
  const standardCode = code - BROWSER_OFFSET;
  const isShifted = reason ? standardCode > 1000 && reason === String(standardCode) : standardCode === TOO_BIG;
  return isShifted ? { code: standardCode, reason: '' } : { code, reason };
}
