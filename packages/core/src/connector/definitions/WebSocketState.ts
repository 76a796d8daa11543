/** The state of a connector. */
export enum WebSocketState {
  /** There is no socket and no attempt to open one. */
  Disconnected = 'disconnected',
  /** The first connection attempt is in progress. */
  Connecting = 'connecting',
  /** The socket is open, and its handshake is done. */
  Connected = 'connected',
  /** A socket was lost or an attempt failed. The connector is waiting to retry, or is retrying. */
  Reconnecting = 'reconnecting',
  /** The socket is closing gracefully, because of `disconnect()`, `reset()` or idleness. */
  Disconnecting = 'disconnecting',
  /** `disposeAsync()` is sending the buffered messages and closing the socket. */
  Disposing = 'disposing',
  /** The connector can no longer be used. */
  Disposed = 'disposed',
}
