/** A port that is an `EventTarget`: a `MessagePort`, a browser's `Worker`, or a worker's own scope. */
export interface EventTargetPort {
  /** Sends to the far end. */
  postMessage(message: unknown): void;
  /** Listens. */
  addEventListener(type: string, listener: (event: object) => void): void;
  /** Stops listening. */
  removeEventListener(type: string, listener: (event: object) => void): void;
  /** Starts delivery, where the port needs that. */
  start?(): void;
}

/** A port that is an `EventEmitter`: Node's `Worker` and `MessagePort`. */
export interface EventEmitterPort {
  /** Sends to the far end. */
  postMessage(message: unknown): void;
  /** Listens. */
  on(type: string, listener: (message: unknown) => void): unknown;
  /** Stops listening. */
  off(type: string, listener: (message: unknown) => void): unknown;
}

/** Anything that {@link MessagePortConnector} can run over. */
export type PortLike = EventTargetPort | EventEmitterPort;

/** Node says when a port closes or a worker exits. Browsers say neither. */
const END_EVENTS = ['close', 'exit'];

/** Listens to either kind of port, and returns the means to stop. */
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

/** Hears of the errors of a browser's `Worker`, and returns the means to stop. `unloaded` means that none of it ran. */
export function watchWorker(port: PortLike, onError: (error: Error, unloaded: boolean) => void): () => void {
  if ('on' in port || !('terminate' in port)) return () => undefined;
  const listener = (event: object): void => {
    const message = 'message' in event && typeof event.message === 'string' ? event.message : '';
    onError(new Error(message ? `the worker failed: ${message}` : "the worker's script could not be loaded"), !message);
  };
  port.addEventListener('error', listener);
  return () => port.removeEventListener('error', listener);
}
