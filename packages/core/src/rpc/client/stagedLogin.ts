import { firstValueFrom } from 'rxjs';
import { checkCodec, type Codec, createChannel, jsonCodec } from '../../channel/index.js';
import { type Handshake, SocketError, type WebSocketMessage } from '../../connector/index.js';
import { uniqueId } from '../../requests/index.js';
import { check, checkCallbacks } from '../../support/checks.js';
import { noop, RESOLVED } from '../../support/promises.js';
import { METHOD_NOT_FOUND } from '../errorCodes.js';
import { applyPrepare } from '../PeerCore.js';
import type { PeerOptions } from '../types.js';
import { AUTH, authParams, errorFrom, isRpc, request, type RpcMessage } from '../wire.js';

/** The options of {@link stagedLogin}. Use the same `codec` and `prepare` as for your channel and client. */
export interface LoginOptions extends Pick<PeerOptions, 'prepare'> {
  /** Default {@link jsonCodec}. */
  codec?: Codec;
}

/**
 * Creates a `handshake` that logs in to a peer with the `authenticate` option. It runs on every new socket, so the
 * `Connected` state means that the user is logged in. If the server refuses a step, or has no identity after the last
 * one, the attempt fails with `AUTH_FAILED`. Other frames that arrive during the login are kept for the application.
 *
 * @param login - Calls `auth` once for each step. `auth` resolves with the server's reply to that step.
 * @param options - The codec and `prepare`.
 *
 * @example
 * ```ts
 * import { stagedLogin } from 'rx-socket-connector';
 * import { BrowserWebSocketConnector } from 'rx-socket-connector/browser';
 *
 * const connector = new BrowserWebSocketConnector('/rpc', {
 *   handshake: stagedLogin((auth) => auth('token', localStorage.getItem('token'))),
 * });
 * ```
 */
export function stagedLogin(
  login: (auth: (stage: string, payload?: unknown) => Promise<unknown>) => Promise<unknown>,
  options: LoginOptions = {},
): Handshake {
  const { codec = jsonCodec, prepare = (message) => message } = options;
  check(typeof login === 'function', 'login', 'a function');
  checkCodec(codec);
  checkCallbacks(options, 'prepare');

  const decodeResponse = async (frame: WebSocketMessage, id: number): Promise<RpcMessage | undefined> => {
    const value = await RESOLVED.then(() => codec.decode(frame)).catch(noop);
    return isRpc(value) && value.id === id && value.method === undefined ? value : undefined;
  };

  return async (connection, { pass }) => {
    let loggedIn = true;
    const step = async (stage: string, payload: unknown): Promise<unknown> => {
      const id = uniqueId();
      await createChannel(connection, { codec }).send(
        applyPrepare(request(id, AUTH, authParams(stage, payload)), prepare),
      );
      for (;;) {
        const frame = await firstValueFrom(connection.message$);
        const response = await decodeResponse(frame, id);
        if (!response) {
          pass(frame);
          continue;
        }
        if (response.error) throw toLoginFailure(response);
        loggedIn = response.loggedIn !== false;
        return response.result;
      }
    };
    // Steps run one at a time, because each reads the socket's frames itself.
    let lastStep: Promise<unknown> = RESOLVED;
    await login((stage, payload) => (lastStep = lastStep.catch(noop).then(() => step(stage, payload))));
    if (!loggedIn) throw new SocketError('AUTH_FAILED', 'The last login step passed, but gave no identity');
  };
}

/** If the server has no login method, retrying will not help, so that is `AUTH_FAILED` too. */
function toLoginFailure({ error }: RpcMessage): Error {
  const cause = errorFrom(error);
  return cause.code === METHOD_NOT_FOUND && cause.retryAfterMs === undefined
    ? new SocketError('AUTH_FAILED', 'The server has no rpc.auth', { cause })
    : cause;
}
