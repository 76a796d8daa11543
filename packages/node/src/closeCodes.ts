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
 * Restores the standard close code when a page has failed the socket. The page sends the standard code plus 3000, with
 * the standard code as the reason, such as 4009 and "1009". An application's own 4009 has another reason, and is left
 * unchanged. Pages that run an earlier release send 4009 with no reason, so that also becomes 1009.
 */
export function fromClientClose(code: number, reason: string): SocketClose {
  const standardCode = code - BROWSER_OFFSET;
  const isShifted = reason ? standardCode > 1000 && reason === String(standardCode) : standardCode === TOO_BIG;
  return isShifted ? { code: standardCode, reason: '' } : { code, reason };
}
