import type { SocketScope } from '../../channel/index.js';
import { disposedError } from '../../connector/index.js';
import { messageOf } from '../../support/checks.js';
import { DONE } from '../../support/promises.js';
import type { Line } from '../Line.js';
import type { LocalPeer } from '../LocalPeer.js';
import { RpcError } from '../RpcError.js';
import { HANDLER_FAILED, INTERNAL_ERROR, refusal, type RpcMessage } from '../wire.js';
import type { Job, Respond } from './Job.js';

/** What belongs to one socket and ends with it: its login, the jobs that it asked for, and their responses. */
export class ServedSocket {
  identity: unknown;
  stage: string | undefined;
  /** The socket, until it drops. */
  socket: SocketScope | undefined;
  readonly #line: Line;
  /** By request id. A notification, or a request whose id is in use, is its own key. */
  readonly #jobs = new Map<unknown, Job>();

  constructor(line: Line, socket?: SocketScope) {
    this.#line = line;
    this.socket = socket;
  }

  /** A cancelled job counts until its handler returns, or cancelling would be a way round the bound. */
  get busy(): number {
    return this.#jobs.size;
  }

  find(id: unknown): Job | undefined {
    return this.#jobs.get(id);
  }

  /** Keeps a job until `work` settles, and listens for its cancel and credit until it ends. */
  track(job: Job, work: PromiseLike<unknown>): void {
    const { id } = job.message;
    const key = id === undefined || this.#jobs.has(id) ? job : id;
    this.#jobs.set(key, job);
    if (!this.socket) job.abort(this.#line.causeOf());
    if (!job.ended) {
      job.onEnd = this.#line.release;
      this.#line.hold();
    }
    Promise.resolve(work).then(
      (result) => (this.#jobs.delete(key), job.succeed(result)),
      (error: unknown) => (this.#jobs.delete(key), job.fail(error)),
    );
  }

  readonly respond: Respond = (response, member) => {
    if (response) this.#send(response, member, true);
  };

  /** Collects the responses to a batch, and sends them together. */
  respondToBatch(size: number, lead: LocalPeer): Respond {
    const responses: RpcMessage[] = [];
    return (response) => {
      if (response) responses.push(response);
      if (--size === 0 && responses.length) this.#send(responses, lead, true);
    };
  }

  dismiss(member: LocalPeer): void {
    for (const job of this.#jobs.values()) {
      if (job.member !== member) continue;
      job.fail(new RpcError(HANDLER_FAILED, 'The serving peer was disposed'));
      job.abort(disposedError('peer'));
    }
  }

  end(cause: Error): void {
    this.socket = undefined;
    for (const job of this.#jobs.values()) job.abort(cause);
  }

  /** If a response cannot be sent, the caller is told why, and is not left to time out. */
  #send(response: RpcMessage | RpcMessage[], member: LocalPeer, mayExplain: boolean): void {
    const sending = this.socket ? member.send(response, this.socket) : DONE;
    if (sending === DONE) return;
    sending.catch((error: unknown) => {
      if (!this.socket || !mayExplain) return;
      if (Array.isArray(response)) return response.forEach((part) => this.#send(part, member, true));
      member.report(error);
      const why = `The response could not be sent: ${messageOf(error)}`;
      this.#send(refusal(response.id ?? null, INTERNAL_ERROR, why), member, false);
    });
  }
}
