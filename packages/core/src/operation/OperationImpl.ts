import { defaultIfEmpty, defer, isObservable, type Observable, Subscription } from 'rxjs';
import { check, checkNumber } from '../support/checks.js';
import { DISPOSE } from '../support/disposal.js';
import { exponentialDelay } from '../support/exponentialDelay.js';
import { OrderedSubject } from '../support/OrderedSubject.js';
import { Sequencer } from '../support/Sequencer.js';
import { Timer } from '../support/Timer.js';
import type { Operation, OperationOptions, OperationState, OperationStatus, RetryOptions } from './types.js';

type JobFunction<Payload, Data> = (
  payload: Payload,
  context: { readonly signal: AbortSignal },
) => Data | PromiseLike<Data> | Observable<Data>;

/** Makes a function that gives the wait before each retry, or `undefined` when there are no more. */
function createRetryDelay(retry: RetryOptions): (attempt: number) => number | undefined {
  check(typeof retry === 'object', 'retry', 'an object, such as { times: 3 }');
  const { times = 0, every = 1000, max = 60_000, exponential = true, jitter = true } = retry;
  checkNumber('retry.times', times, 0, true);
  checkNumber('retry.every', every);
  checkNumber('retry.max', max);
  return (attempt) =>
    attempt > times
      ? undefined
      : exponentialDelay(every, exponential ? attempt : 1, max) * (jitter ? Math.random() : 1);
}

function toState<Data>(status: OperationStatus, data?: Data, error?: unknown, retryAttempt = 0): OperationState<Data> {
  return {
    status,
    isIdle: status === 'idle',
    isLoading: status === 'loading',
    isRetrying: status === 'retrying',
    isSuccess: status === 'success',
    isFail: status === 'fail',
    data,
    error,
    retryAttempt,
  };
}

export class OperationImpl<Payload, Data> implements Operation<Payload, Data> {
  state = toState<Data>('idle');
  readonly state$: Observable<OperationState<Data>>;
  readonly #job: JobFunction<Payload, Data>;
  readonly #retryDelay: (attempt: number) => number | undefined;
  readonly #pollEvery: number;
  readonly #sequencer: Sequencer;
  readonly #states: OrderedSubject<OperationState<Data>>;
  /** The wait for the next retry or poll. */
  readonly #nextAttemptTimer: Timer;
  readonly #resetTimer: Timer;
  #run: Subscription | undefined;
  #disposed = false;

  constructor(job: JobFunction<Payload, Data>, { retry = {}, pollEvery = Infinity, zone }: OperationOptions) {
    this.#job = job;
    this.#retryDelay = createRetryDelay(retry);
    this.#pollEvery = checkNumber('pollEvery', pollEvery, 1);
    this.#sequencer = new Sequencer(zone);
    this.#states = new OrderedSubject(this.#sequencer, () => this.state);
    this.#nextAttemptTimer = new Timer(zone);
    this.#resetTimer = new Timer(zone);
    this.state$ = this.#states.observable;
  }

  /** Keeps Vue from wrapping it in a proxy, through which private fields cannot be reached. */
  get [Symbol.toStringTag](): string {
    return 'Operation';
  }

  trigger(...[payload]: [payload?: Payload]): void {
    // The public signature lets the payload be left out only where its type allows `undefined`.
    this.#restart(() => this.#load(payload as Payload, undefined));
  }

  reset(afterMs = 0): void {
    if (checkNumber('afterMs', afterMs) === 0) this.#restart(() => this.#idle());
    else if (!this.#disposed) this.#resetTimer.start(afterMs, () => this.reset());
  }

  dispose(): void {
    this.#restart(() => {
      this.#disposed = true;
      this.#states.complete();
    });
  }

  [DISPOSE](): void {
    this.dispose();
  }

  /** The old run is aborted as an emission, since its abort listeners are user code that may trigger again. */
  #restart(start: () => unknown): void {
    if (this.#disposed) return;
    this.#sequencer.change(() => {
      const old = this.#run;
      this.#run = undefined;
      this.#nextAttemptTimer.stop();
      this.#resetTimer.stop();
      if (old) this.#sequencer.emit(() => old.unsubscribe());
      start();
    });
  }

  #idle(): void {
    if (!this.state.isIdle) this.#setState(toState('idle'));
  }

  #load(payload: Payload, data: Data | undefined): void {
    this.#setState(toState('loading', data));
    this.#startAttempt(payload, 0);
  }

  #startAttempt(payload: Payload, attempt: number): void {
    const controller = new AbortController();
    const run = (this.#run = new Subscription());
    const ifCurrent =
      <T = void>(handle: (argument: T) => void) =>
      (argument: T): void => {
        if (this.#run === run) this.#sequencer.change(() => handle(argument));
      };
    const abort = (): void => controller.abort();
    const after = (ms: number, task: () => void): void => {
      run.remove(abort);
      this.#nextAttemptTimer.start(ms, ifCurrent(task));
    };
    const poll = (): void => after(this.#pollEvery, () => this.#load(payload, this.state.data));
    const failed = (error: unknown): void => {
      const wait = this.#retryDelay(attempt + 1);
      if (wait === undefined) {
        poll();
        this.#setState(toState('fail', this.state.data, error, attempt));
      } else {
        after(wait, () => this.#startAttempt(payload, attempt + 1));
        this.#setState(toState('retrying', this.state.data, error, attempt + 1));
      }
    };
    const values = defer(() => {
      const result = this.#job(payload, { signal: controller.signal });
      return isObservable(result) ? result : Promise.resolve(result);
    }).pipe(defaultIfEmpty(this.state.data));
    const observer = {
      next: ifCurrent((data: Data | undefined) => {
        // A job that has recovered has all its retries again.
        attempt = 0;
        this.#setState(toState('success', data));
      }),
      error: ifCurrent(failed),
      complete: ifCurrent(poll),
    };
    run.add(abort);
    // As an event, the job starts only once the old run has been aborted and everyone has heard of `loading`.
    this.#sequencer.event(
      ifCurrent(() => run.add(values.subscribe(observer))),
      undefined,
    );
  }

  #setState(state: OperationState<Data>): void {
    this.#states.next((this.state = state));
  }
}
