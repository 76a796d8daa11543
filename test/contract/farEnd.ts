/** Frames as they cross between a page and the test: text, or bytes as numbers. */
export type Plain = string | number[];

/**
 * How the far end treats a dial: it accepts; refuses; takes the TCP connection but never answers the upgrade; accepts
 * and writes a greeting in the same segment; or accepts and closes at once.
 */
export type Mode = 'accept' | 'refuse' | 'hang' | 'greet' | 'slam';

export interface Dial {
  url: string;
  protocols: string[];
  open: boolean;
  /** Text as it is; bytes as numbers, or only their count if there are many. */
  received: (Plain | number)[];
  close?: { code: number; reason: string };
}

/** The server of the contract. Its commands act on the latest socket, and can be called from a page. */
export interface FarEnd {
  url(): Promise<string>;
  mode(mode: Mode): Promise<void>;
  dials(): Promise<Dial[]>;
  send(...frames: Plain[]): Promise<void>;
  sendInFragments(...parts: Plain[]): Promise<void>;
  close(code?: number, reason?: string): Promise<void>;
  /** Sends a close frame, and resets TCP without waiting for the answer. Only a real server can. */
  closeAndReset?(code: number): Promise<void>;
  /** Ends the connection with no close frame. */
  cut(): Promise<void>;
  /** Stops reading and answering, with no FIN. */
  freeze(): Promise<void>;
  /** Undoes every `freeze`. */
  thaw(): Promise<void>;
}

export function plain(frame: string | Uint8Array) {
  if (typeof frame === 'string') return frame;
  return frame.length > 64 ? frame.length : [...frame];
}
