// What the two ends of a port tell each other in band, as docs/protocol.md describes. Frames are strings and bytes.

/** An older far end sends no `socket`, and its close has only `at`. */
export interface OpenNotice {
  readonly rxSocket: 'open';
  readonly socket?: number;
}

export interface CloseNotice {
  readonly rxSocket: 'close';
  readonly socket?: number;
  readonly code: number;
  readonly reason: string;
  readonly final: boolean;
  readonly idle?: boolean;
  /** The sender had not heard the other end open, so this may have lain unread. */
  readonly alone?: boolean;
  readonly at: number;
}

/** Numbers the frame that follows, within a run of frames that may be posted twice. */
export interface FrameNotice {
  readonly rxSocket: 'frame';
  readonly run: number;
  readonly frame: number;
}

export type Notice = OpenNotice | CloseNotice | FrameNotice;

export function isNotice(data: unknown): data is Notice {
  return typeof data === 'object' && data !== null && 'rxSocket' in data;
}
