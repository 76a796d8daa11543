/** Where a connector is in its lifecycle. */
export enum WebSocketState {
  /** There is no socket and no attempt to open one. */
  Disconnected = 'disconnected',
  /** The first attempt is under way. */
  Connecting = 'connecting',
  /** The socket is open, and its handshake is done. */
  Connected = 'connected',
  /** A socket or an attempt was lost, and the next attempt is awaited or under way. */
  Reconnecting = 'reconnecting',
  /** An orderly close is under way, from `disconnect()` or idleness. */
  Disconnecting = 'disconnecting',
  /** `disposeAsync()` is flushing and closing. */
  Disposing = 'disposing',
  /** The end. */
  Disposed = 'disposed',
}
