// Functions that wrap a peer, with types that are still generic. The hints in compile errors must not refuse them.
import type {
  CallArguments,
  CallOptions,
  Handler,
  MethodWith,
  PartOf,
  Peer,
  PerformOptions,
  PlainMethod,
} from 'rx-socket-connector';
import { firstValueFrom } from 'rxjs';

export function save<Params>(peer: Peer<{ save: { request: Params; response: 1 } }>, params: Params): Promise<1> {
  return peer.call('save', params);
}

export function call<Api, M extends MethodWith<Api, 'response'>>(
  peer: Peer<Api>,
  method: M,
  params: PartOf<Api, M, 'request'>,
  rest: CallArguments<PartOf<Api, M, 'request'>, CallOptions>,
): Promise<PartOf<Api, M, 'response'>>[] {
  return [peer.call(method, params), peer.call(method, ...rest)];
}

export function serve<Api, M extends PlainMethod<Api>, Params extends PartOf<Api, M, 'request'>>(
  peer: Peer<unknown, Api>,
  method: M,
  handler: Handler<Params, PartOf<Api, M, 'response', unknown>>,
  options: PerformOptions<Params>,
): void {
  peer.perform(method, handler, options);
  peer.perform<M, Params>(method, handler, { schema: options.schema });
}

export function withoutSchema(
  peer: Peer<unknown, { half: { request: [number]; response: number } }>,
  options?: { schema?: undefined },
): void {
  peer.perform('half', ([n]) => n / 2, options);
  peer.perform<'half'>('half', ([n]) => n / 2, {});
  peer.observe('half', options).subscribe(([n]) => n / 2);
}

// Test doubles, whose parameters get their types from the interface.
export const untypedDouble: Pick<Peer, 'call'> = { call: async (_method, _params, options) => options?.timeoutMs };
export const typedDouble: Pick<Peer<{ a: { request: [] }; b: { request: [] } }>, 'notify'> = {
  notify: async (method, ...[, options]) => void [method satisfies 'a' | 'b', options?.signal],
};

// Wrappers that forward their arguments.
type Api = { add: { request: [number, number]; response: number }; now: { request: []; response: string } };

export function forward(peer: Peer<Api>): Peer<Api>['call'][] {
  return [(...args) => peer.call(...args), (method, ...rest) => firstValueFrom(peer.call$(method, ...rest))];
}

export function forwardAny<Remote>(peer: Peer<Remote>, ...args: Parameters<Peer<Remote>['call']>): unknown {
  return peer.call(...args);
}
