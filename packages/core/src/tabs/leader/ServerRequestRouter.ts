import { HANDLER_FAILED, METHOD_NOT_FOUND, type RpcMessage, TOO_BUSY, wire } from '../../rpc/index.js';
import { isRecord } from '../../support/checks.js';
import { MessageType } from '../protocol.js';
import type { Follower } from './Follower.js';

const MAX_UNANSWERED_REQUESTS = 65_536;

interface ServerRequest {
  readonly frame: string;
  /** The followers that have not yet replied to the offer. */
  readonly undecided: Set<Follower>;
  /** The followers that serve requests, in the order of their replies. The first one has the request now. */
  volunteers: Follower[];
}

/**
 * The JSON-RPC requests that the server has sent on one socket. Each must run in at most one tab.
 *
 * A request is first offered to every follower, and is given only to a follower that has replied that it serves. A tab
 * that hangs does not reply, so it is never given a request that another tab could answer. If the chosen follower does
 * not have the method, the next one is tried. When none is left, the leader itself answers "method not found".
 */
export class ServerRequestRouter {
  readonly #send: (frame: string) => unknown;
  readonly #requests = new Map<wire.Id, ServerRequest>();

  constructor(send: (frame: string) => unknown) {
    this.#send = send;
  }

  /** If a message from the server is a request, offers it to the followers and returns true. */
  offerIfRequest(message: unknown, followers: ReadonlySet<Follower>): boolean {
    if (!wire.isRpc(message)) return false;
    const { id, method, params } = message;
    // A cancel still goes to every tab, as any notification does, so that the serving tab can stop its handler.
    if (method === wire.CANCEL && isRecord(params) && wire.isId(params.id)) this.#requests.delete(params.id);
    if (method === undefined || !wire.isId(id)) return false;

    if (this.#requests.size >= MAX_UNANSWERED_REQUESTS) {
      this.#respondWithError(id, TOO_BUSY, 'Too busy');
      return true;
    }
    const request: ServerRequest = { frame: JSON.stringify(message), undecided: new Set(followers), volunteers: [] };
    this.#requests.set(id, request);
    for (const follower of [...followers]) follower.post({ type: MessageType.Offer, id });
    this.#dispatch(id, request);
    return true;
  }

  onOfferReply(follower: Follower, id: wire.Id, serves: boolean): void {
    const request = this.#requests.get(id);
    if (!request?.undecided.has(follower)) return;
    request.undecided.delete(follower);
    const wasDispatched = request.volunteers.length > 0;
    if (serves) request.volunteers.push(follower);
    if (!wasDispatched) this.#dispatch(id, request);
  }

  /** Returns a follower's response if the server is to get it, and otherwise `undefined`. */
  toServer(follower: Follower, response: RpcMessage): RpcMessage | undefined {
    const id = response.id ?? null;
    const request = this.#requests.get(id);
    if (request?.volunteers[0] !== follower) return undefined;
    if (response.error?.code === METHOD_NOT_FOUND) {
      request.volunteers.shift();
      this.#dispatch(id, request);
      return undefined;
    }
    this.#requests.delete(id);
    return response;
  }

  /** A request that the follower was serving may already have had its effect, so it fails instead of running again. */
  removeFollower(follower: Follower): void {
    for (const [id, request] of this.#requests) {
      if (request.volunteers[0] === follower) {
        this.#respondWithError(id, HANDLER_FAILED, 'The tab that was serving this request has gone');
      } else {
        request.volunteers = request.volunteers.filter((other) => other !== follower);
        this.onOfferReply(follower, id, false);
      }
    }
  }

  /** Gives the request to the first volunteer. If there is none, it waits until every follower has replied. */
  #dispatch(id: wire.Id, { frame, undecided, volunteers }: ServerRequest): void {
    const [follower] = volunteers;
    if (follower) follower.post({ type: MessageType.Request, id, frame });
    else if (!undecided.size) this.#respondWithError(id, METHOD_NOT_FOUND, 'Method not found');
  }

  #respondWithError(id: wire.Id, code: number, message: string): void {
    this.#requests.delete(id);
    this.#send(JSON.stringify(wire.errorResponse(id, code, message)));
  }
}
