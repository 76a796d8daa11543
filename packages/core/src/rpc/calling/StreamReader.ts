import type { Observer } from 'rxjs';
import { disposedError, SocketError } from '../../connector/index.js';
import { DONE, noop } from '../../support/promises.js';
import type { LineWatcher } from '../Line.js';
import type { StreamOptions } from '../types.js';
import { checkRequest, CREDIT, notification, STREAM } from '../wire.js';
import type { Caller } from './Requests.js';
import { snapshot } from './snapshot.js';

/** One reading of a stream: it grants credit as items are taken and, if it resumes, asks again on each socket. */
export class StreamReader implements LineWatcher {
  readonly #caller: Caller;
  readonly #method: string;
  readonly #resume: boolean;
  readonly #observer: Observer<unknown>;
  #params: unknown;
  #after: unknown;
  /** The request that is under way. */
  #id: number | undefined;
  /** The window is these two, and the credit that the far end still has. */
  #untaken = 0;
  #ungranted = 0;
  #stopResuming = noop;

  constructor(caller: Caller, method: string, params: unknown, options: StreamOptions, observer: Observer<unknown>) {
    this.#caller = caller;
    this.#method = method;
    this.#params = params;
    this.#resume = !!options.resume;
    this.#after = options.after;
    this.#observer = observer;
  }

  start(): void {
    const { line, member } = this.#caller;
    try {
      checkRequest(this.#method, this.#params);
      if (!this.#resume || member.disposed) return this.connected();
      this.#params = snapshot(this.#params);
    } catch (error) {
      return this.lost(error);
    }
    const unwatch = line.watch(this);
    const forget = member.onDispose(() => this.lost(disposedError('peer')));
    this.#stopResuming = () => {
      this.#stopResuming = noop;
      unwatch();
      forget();
      line.release();
    };
    line.hold();
    // Holding may dial, and whoever hears of that may stop us.
    if (this.#stopResuming === noop) return;
    const hopeless = line.hopeless();
    if (hopeless) this.lost(hopeless);
    else if (line.socket && this.#id === undefined) this.connected();
  }

  readonly stop = (): void => {
    this.dropped();
    this.#stopResuming();
  };

  taken(): void {
    const { line, member } = this.#caller;
    const { socket } = line;
    this.#untaken--;
    if (++this.#ungranted < member.streamWindow / 2 || this.#id === undefined || !socket) return;
    const credit = this.#ungranted;
    this.#ungranted = 0;
    const sending = member.send(notification(CREDIT, { id: this.#id, credit }), socket);
    if (sending !== DONE) sending.catch((error: unknown) => socket === line.socket && this.lost(error));
  }

  connected(): void {
    const { line, requests, member } = this.#caller;
    const id = (this.#id = requests.nextId());
    this.#ungranted = 0;
    const params = {
      method: this.#method,
      ...(this.#params !== undefined && { params: this.#params }),
      credit: member.streamWindow - this.#untaken,
      ...(this.#after !== undefined && { after: this.#after }),
    };
    const receiver = {
      item: (item: Record<string, unknown>) => this.#receive(item),
      resolve: () => (this.stop(), this.#observer.complete()),
      reject: (error: unknown) =>
        this.#resume && !line.socket && !member.disposed ? this.dropped() : this.lost(error),
    };
    void requests.start({ id, member, method: STREAM, params, receiver });
  }

  dropped(): void {
    const id = this.#id;
    this.#id = undefined;
    if (id !== undefined) this.#caller.requests.abandon(id);
  }

  lost(error: unknown): void {
    this.stop();
    this.#observer.error(error);
  }

  #receive(item: Record<string, unknown>): void {
    const { streamWindow } = this.#caller.member;
    if (++this.#untaken + this.#ungranted > streamWindow) {
      return this.lost(new SocketError('BUFFER_FULL', `The far end overran streamWindow (${streamWindow})`));
    }
    if (item.cursor !== undefined) this.#after = item.cursor;
    if (item.value === undefined) this.taken();
    else this.#observer.next(item.value);
  }
}
