import { check, isRecord, messageOf } from '../../support/checks.js';
import type { LocalPeer } from '../LocalPeer.js';
import { RpcError } from '../RpcError.js';
import { isRpcError, NOT_LOGGED_IN } from '../wire.js';
import type { Service } from './Registry.js';
import type { ServedSocket } from './ServedSocket.js';

/** Serves `rpc.auth` with a peer's `authenticate`. A step counts only for the socket that it came on. */
export function loginService(member: LocalPeer, current: () => ServedSocket): Service {
  return {
    member,
    parse: (params) => (check(isRecord(params) && typeof params.stage === 'string', 'stage', 'a string'), params),
    run: async (params) => {
      const conversation = current();
      const { stage, payload }: Record<string, unknown> = isRecord(params) ? params : {};
      try {
        const { reply, identity } = (await member.authenticate?.(String(stage), payload)) ?? {};
        conversation.stage = String(stage);
        // `identity: ok && user` and a lookup that finds `null` must not log anyone in.
        if (identity !== undefined && identity !== null && identity !== false) conversation.identity = identity;
        return reply;
      } catch (error) {
        throw new RpcError(NOT_LOGGED_IN, messageOf(error), isRpcError(error) ? error.data : undefined);
      }
    },
  };
}
