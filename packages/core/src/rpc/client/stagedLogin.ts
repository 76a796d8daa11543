import { firstValueFrom } from 'rxjs';
import { checkCodec, type Codec, createChannel, jsonCodec } from '../../channel/index.js';
import { type Handshake, SocketError, type WebSocketMessage } from '../../connector/index.js';
import { uniqueId } from '../../requests/index.js';
import { check, checkCallbacks } from '../../support/checks.js';
import { noop, RESOLVED } from '../../support/promises.js';
import { METHOD_NOT_FOUND } from '../errorCodes.js';
import { prepared } from '../PeerCore.js';
import type { PeerOptions } from '../types.js';
import { AUTH, authParams, errorFrom, isRpc, request, type RpcMessage } from '../wire.js';

/** The options of {@link stagedLogin}. Give it the same as the channel and the peer. */
export interface LoginOptions extends Pick<PeerOptions, 'prepare'> {
  /** Default {@link jsonCodec}. */
  codec?: Codec;
}

/**
 * Makes a `handshake` that logs in, step by step, to a peer with `authenticate`. It runs again on every socket, so
 * `Connected` means logged in. A refusal, or a last step that gives no identity, is `AUTH_FAILED`. Other frames that come
 * meanwhile are kept for the application.
 * @param login - Calls `auth` for each step, and gets that step's reply.
 * @param options - The codec and `prepare`.
 */
export function stagedLogin(
  login: (auth: (stage: string, payload?: unknown) => Promise<unknown>) => Promise<unknown>,
  options: LoginOptions = {},
): Handshake {
  const { codec = jsonCodec, prepare = (message) => message } = options;
  check(typeof login === 'function', 'login', 'a function');
  checkCodec(codec);
  checkCallbacks(options, 'prepare');

  const responseIn = async (frame: WebSocketMessage, id: number): Promise<RpcMessage | undefined> => {
    const value = await RESOLVED.then(() => codec.decode(frame)).catch(noop);
    return isRpc(value) && value.id === id && value.method === undefined ? value : undefined;
  };

  return async (connection, { pass }) => {
    let loggedIn = true;
    const step = async (stage: string, payload: unknown): Promise<unknown> => {
      const id = uniqueId();
      await createChannel(connection, { codec }).send(prepared(request(id, AUTH, authParams(stage, payload)), prepare));
      for (;;) {
        const frame = await firstValueFrom(connection.message$);
        const response = await responseIn(frame, id);
        if (!response) {
          pass(frame);
          continue;
        }
        if (response.error) throw refusalOf(response);
        loggedIn = response.loggedIn !== false;
        return response.result;
      }
    };
    // Steps take turns, since each reads the socket itself.
    let turn: Promise<unknown> = RESOLVED;
    await login((stage, payload) => (turn = turn.catch(noop).then(() => step(stage, payload))));
    if (!loggedIn) throw new SocketError('AUTH_FAILED', 'The last login step passed, but gave no identity');
  };
}

/** A server with no login will not grow one on a retry. */
function refusalOf({ error }: RpcMessage): Error {
  const cause = errorFrom(error);
  return cause.code === METHOD_NOT_FOUND && cause.retryAfterMs === undefined
    ? new SocketError('AUTH_FAILED', 'The server has no rpc.auth', { cause })
    : cause;
}
