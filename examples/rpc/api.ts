// What the two ends agree on.
import { createHmac } from 'node:crypto';

export interface ServerApi {
  add: { request: [a: number, b: number]; response: number };
  slowReport: { request: []; response: string };
  countdown: { request: { from: number }; stream: number };
}

/** The plain topic feed that shares the socket. It is not JSON-RPC. */
export type FeedCommand = { sub: string } | { unsub: string };

export interface Price {
  symbol: string;
  price: number;
}

export function sign(nonce: unknown, secret: string): string {
  return createHmac('sha256', secret).update(String(nonce)).digest('hex');
}
