/** The members of a `ws` WebSocket that the connector uses, declared here so that you do not need `@types/ws`. */
export interface WsLike {
  /** The state of the socket, which is 1 while it is open. */
  readonly readyState: number;
  /** The sub-protocol that the server selected. */
  readonly protocol: string;
  /** The number of bytes that are queued but not yet sent. */
  readonly bufferedAmount: number;
  /** How binary frames are delivered. The connector sets this to `'nodebuffer'`. */
  binaryType: string;
  /** Sends a frame, and calls `onWritten` once the frame has been written out. */
  send(data: string | Uint8Array, onWritten?: () => void): void;
  /** Sends a protocol ping. */
  ping(): void;
  /** Starts the closing handshake. */
  close(code: number, reason: string): void;
  /** Stops reading from the socket. */
  pause?(): void;
  /** Resumes reading from the socket. */
  resume?(): void;
  /** Destroys the socket without a closing handshake. */
  terminate(): void;
  /** Adds a listener for incoming messages. */
  on(event: 'message', listener: (data: Buffer, isBinary: boolean) => void): unknown;
  /** Adds a listener that is called when the socket has closed. */
  on(event: 'close', listener: (code: number, reason: Buffer) => void): unknown;
  /** Adds a listener for errors. */
  on(event: 'error', listener: (error: Error) => void): unknown;
  /** Adds a listener for protocol pings or pongs. */
  on(event: 'ping' | 'pong', listener: () => void): unknown;
}
