import type { Release } from '../../support/RefCount.js';
import type { PeerCore } from '../PeerCore.js';
import type { CallContext } from '../types.js';

/** A handler, and the peer that it belongs to. */
export interface HandlerEntry {
  readonly peer: PeerCore;
  readonly parse: (params: unknown) => unknown;
  readonly run: (params: unknown, context: CallContext) => unknown;
}

/** Handlers by method, where `undefined` is the fallback. The newest for a method serves until it is removed. */
export class HandlerRegistry {
  #stacks: Map<string | undefined, HandlerEntry[]> | undefined;

  get empty(): boolean {
    return !this.#stacks?.size;
  }

  get peers(): PeerCore[] {
    return [...(this.#stacks?.values() ?? [])].flat().map(({ peer }) => peer);
  }

  get(method: string | undefined): HandlerEntry | undefined {
    return this.#stacks?.get(method)?.[0];
  }

  add(method: string | undefined, service: HandlerEntry): Release {
    const stacks = (this.#stacks ??= new Map<string | undefined, HandlerEntry[]>());
    stacks.set(method, [service].concat(stacks.get(method) ?? []));
    return () => {
      const rest = stacks.get(method)?.filter((other) => other !== service);
      if (rest?.length) stacks.set(method, rest);
      else stacks.delete(method);
    };
  }
}
