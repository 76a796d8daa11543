import type { Validator } from '../../channel/index.js';
import type { Release } from '../../support/RefCount.js';
import type { PeerCore } from '../PeerCore.js';
import type { CallContext } from '../types.js';

/** A registered handler, with its schema, that schema's parser and the peer that registered it. */
export interface HandlerEntry {
  readonly peer: PeerCore;
  readonly schema: Validator<unknown> | undefined;
  readonly parse: (params: unknown) => unknown;
  readonly run: (params: unknown, context: CallContext) => unknown;
}

/** Handlers by method. The fallback is under `undefined`. If a method has several handlers, the newest is used. */
export class HandlerRegistry {
  #stacks: Map<string | undefined, HandlerEntry[]> | undefined;

  get isEmpty(): boolean {
    return !this.#stacks?.size;
  }

  get peers(): PeerCore[] {
    return [...(this.#stacks?.values() ?? [])].flat().map(({ peer }) => peer);
  }

  get(method: string | undefined): HandlerEntry | undefined {
    return this.#stacks?.get(method)?.[0];
  }

  add(method: string | undefined, handler: HandlerEntry): Release {
    const stacks = (this.#stacks ??= new Map<string | undefined, HandlerEntry[]>());
    stacks.set(method, [handler].concat(stacks.get(method) ?? []));
    return () => {
      const rest = stacks.get(method)?.filter((other) => other !== handler);
      if (rest?.length) stacks.set(method, rest);
      else stacks.delete(method);
    };
  }
}
