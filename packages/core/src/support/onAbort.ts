import { noop } from './promises.js';

interface Watch {
  readonly tasks: Set<() => void>;
  readonly listener: () => void;
}

const watches = /* @__PURE__ */ new WeakMap<AbortSignal, Watch>();

/**
 * Calls `task` when `signal` aborts, and returns the means to stop listening. A signal gets one listener however much
 * work shares it, because Node adds a listener in linear time and warns from the eleventh.
 */
export function onAbort(signal: AbortSignal | undefined, task: () => void): () => void {
  if (!signal) return noop;
  const watch: Watch = watches.get(signal) ?? { tasks: new Set(), listener: () => watch.tasks.forEach((run) => run()) };
  watches.set(signal, watch);
  signal.addEventListener('abort', watch.listener);
  watch.tasks.add(task);
  return () => {
    watch.tasks.delete(task);
    if (!watch.tasks.size) signal.removeEventListener('abort', watch.listener);
  };
}
