import type { Observer } from 'rxjs';
import { SendHandle, SocketError } from '../../connector/index.js';
import { uniqueId } from '../../requests/index.js';
import { RESOLVED } from '../../support/promises.js';
import { Scope } from '../../support/Scope.js';
import { Timer } from '../../support/Timer.js';
import { nextTry } from '../retry.js';
import type { StreamOptions } from '../types.js';
import { checkRequest, CREDIT, notification, STREAM } from '../wire.js';
import { type Caller, sustain } from './Caller.js';
import type { Receiver, Resumable } from './PendingCalls.js';
import { snapshot } from './snapshot.js';

/** One asking for a stream. */
interface Request {
  readonly id: number;
  readonly ticket: SendHandle;
}

/** One reading of a stream: it grants credit as items are taken and, if it resumes, asks again from its cursor. */
export class StreamReader implements Resumable {
  readonly #caller: Caller;
  readonly #method: string;
  readonly #resume: boolean;
  readonly #window: number;
  readonly #observer: Observer<unknown>;
  readonly #reading = new Scope();
  readonly #wait = new Timer();
  /** The serial of the link's situation when it was made. */
  readonly #since: number;
  #params: unknown;
  #after: unknown;
  #request: Request | undefined;
  /** The tries that have failed since the last item. */
  #failures = 0;
  /** Items that have come, and that the consumer has not taken. */
  #untaken = 0;
  /** Items that it has taken, and for which no new credit has been granted. */
  #ungranted = 0;

  constructor(
    caller: Caller,
    method: string,
    params: unknown,
    options: StreamOptions & { window: number },
    observer: Observer<unknown>,
  ) {
    this.#caller = caller;
    this.#method = method;
    this.#params = params;
    this.#resume = !!options.resume;
    this.#window = options.window;
    this.#after = options.after;
    this.#observer = observer;
    this.#since = caller.follower.link.linkState.serial;
  }

  start(): void {
    const { follower, peer } = this.#caller;
    try {
      peer.checkExtensions('stream');
      checkRequest(this.#method, this.#params);
      peer.checkAlive();
      if (!this.#resume) return this.#ask(new SendHandle());
      this.#params = snapshot(this.#params);
    } catch (error) {
      return this.#fail(error);
    }
    sustain(this, this.#caller, this.#reading);
    const { linkState: now } = follower.link;
    if (now.kind === 'lost' || now.kind === 'detached') this.#fail(now.cause);
    else this.proceed();
  }

  readonly stop = (): void => {
    this.#wait.stop();
    this.#abandon();
    this.#reading.close();
  };

  proceed(): void {
    const { follower, peer } = this.#caller;
    const idle = !this.#request && !this.#wait.running && !this.#reading.closed && !peer.disposed;
    if (idle && follower.socket?.open) this.#ask(new SendHandle(follower.socket));
  }

  failOlderThan(serial: number, cause: SocketError): void {
    if (this.#since < serial) this.#fail(cause);
  }

  taken(): void {
    this.#untaken--;
    if (++this.#ungranted < this.#window / 2) return;
    const { peer, follower } = this.#caller;
    const request = this.#request;
    const socket = request?.ticket.socket ?? follower.socket;
    if (!request || !socket?.open) return;
    const credit = this.#ungranted;
    this.#ungranted = 0;
    const sending = peer.send(notification(CREDIT, { id: request.id, credit }), socket.pinned);
    if (sending === RESOLVED) return;
    sending.catch((error: unknown) => {
      if (request === this.#request) this.#interrupted(error, request);
    });
  }

  #ask(ticket: SendHandle): void {
    const { calls, peer } = this.#caller;
    const request = (this.#request = { id: uniqueId(), ticket });
    const pack = peer.packBytes('reader');
    this.#ungranted = 0;
    const params = {
      method: this.#method,
      ...(this.#params !== undefined && { params: this.#params }),
      credit: this.#window - this.#untaken,
      ...(pack && { pack }),
      ...(this.#after !== undefined && { after: this.#after }),
    };
    const receiver: Receiver = {
      item: (item) => this.#receive(item),
      resolve: () => {
        this.stop();
        this.#observer.complete();
      },
      reject: (error) => this.#interrupted(error, request),
    };
    void calls.start({ id: request.id, peer, method: STREAM, receiver, handle: ticket }, params);
  }

  #receive(item: Record<string, unknown>): void {
    if (++this.#untaken + this.#ungranted > this.#window) {
      return this.#fail(new SocketError('BUFFER_FULL', `The far end overran streamWindow (${this.#window})`));
    }
    this.#failures = 0;
    if (item.cursor !== undefined) this.#after = item.cursor;
    if (item.value === undefined) this.taken();
    else this.#observer.next(item.value);
  }

  #interrupted(error: unknown, { ticket }: Request): void {
    const verdict = this.#resume ? nextTry(error, ticket, ++this.#failures) : 'never';
    if (verdict === 'never') return this.#fail(error);
    if (verdict !== 'next socket') this.#wait.start(verdict, () => this.proceed());
    this.#abandon();
  }

  #abandon(): void {
    const request = this.#request;
    this.#request = undefined;
    if (request) this.#caller.calls.drop(request.id);
  }

  #fail(error: unknown): void {
    this.stop();
    this.#observer.error(error);
  }
}
