/** A port that is an `EventTarget`: a `MessagePort`, a browser's `Worker`, or the global scope inside a worker. */
export interface EventTargetPort {
  /** Sends a message to the remote end. */
  postMessage(message: unknown): void;
  /** Adds an event listener. */
  addEventListener(type: string, listener: (event: object) => void): void;
  /** Removes an event listener. */
  removeEventListener(type: string, listener: (event: object) => void): void;
  /** Starts the delivery of messages. A `MessagePort` has this method, and a `Worker` does not. */
  start?(): void;
}

/** A port that is an `EventEmitter`: Node's `Worker` and `MessagePort`. */
export interface EventEmitterPort {
  /** Sends a message to the remote end. */
  postMessage(message: unknown): void;
  /** Adds an event listener. */
  on(type: string, listener: (message: unknown) => void): unknown;
  /** Removes an event listener. */
  off(type: string, listener: (message: unknown) => void): unknown;
}

/** Anything that {@link MessagePortConnector} can run over. */
export type PortLike = EventTargetPort | EventEmitterPort;

/** Node emits these events when a port closes or a worker exits. Browsers report neither. */
const END_EVENTS = ['close', 'exit'];

/** Listens to either kind of port, and returns a release function. `onEnd` is called only in Node. */
export function listenToPort(port: PortLike, onMessage: (data: unknown) => void, onEnd: () => void): () => void {
  if ('on' in port) {
    port.on('message', onMessage);
    for (const type of END_EVENTS) port.on(type, onEnd);
    return () => {
      port.off('message', onMessage);
      for (const type of END_EVENTS) port.off(type, onEnd);
    };
  }
  const listener = (event: object): void => onMessage('data' in event ? event.data : undefined);
  port.addEventListener('message', listener);
  port.start?.();
  return () => port.removeEventListener('message', listener);
}

/**
 * Listens for the errors of a browser's `Worker`, and returns a release function. Does nothing for any other port.
 * `failedToLoad` is true if the worker's script never ran, which the browser reports as an event with no message.
 */
export function watchWorker(port: PortLike, onError: (error: Error, failedToLoad: boolean) => void): () => void {
  if ('on' in port || !('terminate' in port)) return () => undefined;
  const listener = (event: object): void => {
    const message = 'message' in event && typeof event.message === 'string' ? event.message : '';
    if (message) onError(new Error(`the worker failed: ${message}`), false);
    else onError(new Error("the worker's script could not be loaded"), true);
  };
  port.addEventListener('error', listener);
  return () => port.removeEventListener('error', listener);
}
