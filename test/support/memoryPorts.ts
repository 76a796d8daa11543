/** Two ends of a channel that works under fake time. As in Node, what is posted waits until somebody listens. */
export function memoryPorts(delayMs = 0) {
  const ends = [0, 1].map((side) => {
    const listeners = new Set<(data: unknown) => void>();
    const inbox: unknown[] = [];
    const deliver = () => {
      while (listeners.size && inbox.length) {
        const data = inbox.shift();
        for (const listener of [...listeners]) listener(data);
      }
    };
    return {
      /** All that this end has posted. */
      posted: [] as any[],
      listeners,
      arrive(data: unknown) {
        inbox.push(data);
        deliver();
      },
      postMessage(data: unknown) {
        this.posted.push(data);
        const arrive = () => ends[1 - side].arrive(data);
        if (delayMs) setTimeout(arrive, delayMs);
        else void Promise.resolve().then(arrive);
      },
      on(type: string, listener: (data: unknown) => void) {
        if (type !== 'message') return;
        listeners.add(listener);
        void Promise.resolve().then(deliver);
      },
      off: (_type: string, listener: (data: unknown) => void) => listeners.delete(listener),
    };
  });
  return ends;
}
