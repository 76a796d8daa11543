import { isRecord } from './checks.js';

export function noop(): void {
  // Nothing to do.
}

export const RESOLVED: Promise<void> = /* @__PURE__ */ Promise.resolve();

/** Runs `task` in a microtask. It uses a promise because fake timers replace `queueMicrotask`. */
export function nextMicrotask(task: () => void): void {
  void RESOLVED.then(task);
}

/** Prevents an "unhandled rejection" report if nobody awaits the promise. Anyone who does still sees the rejection. */
export function markHandled<T>(promise: Promise<T>): Promise<T> {
  promise.catch(noop);
  return promise;
}

/** A rejected promise that need not be awaited. */
export function rejected(error: unknown): Promise<never> {
  return markHandled(Promise.reject(error));
}

export function isPromise<T>(value: T | PromiseLike<T>): value is PromiseLike<T> {
  return isRecord(value) && typeof value.then === 'function';
}

/** The two functions that settle a promise. */
export interface Deferred<T> {
  readonly resolve: (value: T) => void;
  readonly reject: (error: unknown) => void;
}
