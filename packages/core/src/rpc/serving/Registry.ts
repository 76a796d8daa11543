import type { Release } from '../../support/Holds.js';
import type { LocalPeer } from '../LocalPeer.js';
import type { CallContext } from '../types.js';

/** A handler, and the peer that it belongs to. */
export interface Service {
  readonly peer: LocalPeer;
  readonly parse: (params: unknown) => unknown;
  readonly run: (params: unknown, context: CallContext) => unknown;
}

/** Handlers by method, where `undefined` is the fallback. The newest for a method serves until it is removed. */
export class Registry {
  #stacks: Map<string | undefined, Service[]> | undefined;

  get empty(): boolean {
    return !this.#stacks?.size;
  }

  get peers(): LocalPeer[] {
    return [...(this.#stacks?.values() ?? [])].flat().map(({ peer }) => peer);
  }

  get(method: string | undefined): Service | undefined {
    return this.#stacks?.get(method)?.[0];
  }

  add(method: string | undefined, service: Service): Release {
    const stacks = (this.#stacks ??= new Map<string | undefined, Service[]>());
    stacks.set(method, [service].concat(stacks.get(method) ?? []));
    return () => {
      const rest = stacks.get(method)?.filter((other) => other !== service);
      if (rest?.length) stacks.set(method, rest);
      else stacks.delete(method);
    };
  }
}
