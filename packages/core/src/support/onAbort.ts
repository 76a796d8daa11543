import { noop } from './promises.js';
import type { Release } from './RefCount.js';

interface SignalListeners {
  readonly tasks: Set<() => void>;
  readonly listener: () => void;
}

const listenersBySignal = /* @__PURE__ */ new WeakMap<AbortSignal, SignalListeners>();

/**
 * Calls `task` when `signal` aborts, and returns a function that stops listening. All tasks on one signal share a
 * single event listener, because in Node adding a listener takes linear time and the eleventh prints a warning.
 */
export function onAbort(signal: AbortSignal | undefined, task: () => void): Release {
  if (!signal) return noop;
  const entry: SignalListeners = listenersBySignal.get(signal) ?? {
    tasks: new Set(),
    listener: () => entry.tasks.forEach((run) => run()),
  };
  listenersBySignal.set(signal, entry);
  signal.addEventListener('abort', entry.listener);
  entry.tasks.add(task);
  return () => {
    entry.tasks.delete(task);
    if (!entry.tasks.size) signal.removeEventListener('abort', entry.listener);
  };
}
