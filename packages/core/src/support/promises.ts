import { isRecord } from './checks.js';

export function noop(): void {
  // Nothing to do.
}

/** What a send returns when the socket took it on the spot, so that the layers above can skip waiting for it. */
export const RESOLVED: Promise<void> = /* @__PURE__ */ Promise.resolve();

/** Runs `task` in a microtask. Fake timers replace `queueMicrotask`, but leave promises alone. */
export function nextMicrotask(task: () => void): void {
  void RESOLVED.then(task);
}

/** Marks a promise as handled: whoever awaits it still sees the rejection, and nobody has to. */
export function markHandled<T>(promise: Promise<T>): Promise<T> {
  promise.catch(noop);
  return promise;
}

export function rejected(error: unknown): Promise<never> {
  return markHandled(Promise.reject(error));
}

export function isPromise<T>(value: T | PromiseLike<T>): value is PromiseLike<T> {
  return isRecord(value) && typeof value.then === 'function';
}

/** The two ends of a promise. */
export interface Deferred<T> {
  readonly resolve: (value: T) => void;
  readonly reject: (error: unknown) => void;
}
