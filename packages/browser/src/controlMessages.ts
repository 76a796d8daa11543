// A port has no notion of opening or closing, so its two ends send each other these control messages between the
// frames. Frames are strings or bytes, and control messages are objects. See "Ports" in docs/protocol.md.
//
// A "legacy" remote end runs an older release, which does not number its sockets or frames.

/** The sender has opened a socket. The frames that follow belong to that socket. */
export interface OpenMessage {
  readonly rxSocket: 'open';
  /** The socket's number. A legacy remote end omits it. */
  readonly socket?: number;
}

/** The sender has closed a socket. */
export interface CloseMessage {
  readonly rxSocket: 'close';
  /** The socket's number. A legacy remote end omits it, and `at` is used instead. */
  readonly socket?: number;
  readonly code: number;
  readonly reason: string;
  /** The sender was disposed, and will not open another socket. */
  readonly final: boolean;
  /** The sender closed the socket only because nothing was using it. */
  readonly idle?: boolean;
  /** The sender had not received our `open`, so this message may have been queued since before we began to listen. */
  readonly alone?: boolean;
  /** The sender's `Date.now()` when it closed the socket. */
  readonly at: number;
}

/** Gives the sequence number of the next frame, which may be posted twice. See frameResend.ts. */
export interface FrameHeader {
  readonly rxSocket: 'frame';
  /** A random id for the sequence. Each socket starts a new sequence. */
  readonly run: number;
  /** The frame's position in the sequence, starting from 1. */
  readonly frame: number;
}

export type ControlMessage = OpenMessage | CloseMessage | FrameHeader;

export function isControlMessage(data: unknown): data is ControlMessage {
  return typeof data === 'object' && data !== null && 'rxSocket' in data;
}
