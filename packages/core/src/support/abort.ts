// Abort helpers that also work in React Native, which has no `DOMException` and no `AbortSignal.reason`.

export function abortError(message: string): Error {
  if (typeof DOMException !== 'undefined') return new DOMException(message, 'AbortError');
  return Object.assign(new Error(message), { name: 'AbortError' });
}

export function abortReasonOf(signal: AbortSignal | undefined): unknown {
  return signal?.reason === undefined ? abortError('The operation was aborted') : signal.reason;
}

export function abort(controller: AbortController | undefined, reason: unknown): void {
  if (controller && !('reason' in controller.signal)) Object.assign(controller.signal, { reason });
  controller?.abort(reason);
}
