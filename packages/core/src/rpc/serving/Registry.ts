import type { LocalPeer } from '../LocalPeer.js';
import type { CallContext } from '../types.js';

/** A handler, and the peer that it belongs to. */
export interface Service {
  readonly member: LocalPeer;
  readonly parse: (params: unknown) => unknown;
  readonly run: (params: unknown, context: CallContext) => unknown;
}

/** Handlers by method, where `undefined` is the fallback. The newest for a method serves until it is removed. */
export class Registry {
  readonly #stacks = new Map<string | undefined, Service[]>();

  get(method: string | undefined): Service | undefined {
    return this.#stacks.get(method)?.[0];
  }

  add(method: string | undefined, service: Service): () => void {
    this.#stacks.set(method, [service, ...(this.#stacks.get(method) ?? [])]);
    return () => {
      const rest = this.#stacks.get(method)?.filter((other) => other !== service);
      if (rest?.length) this.#stacks.set(method, rest);
      else this.#stacks.delete(method);
    };
  }
}
