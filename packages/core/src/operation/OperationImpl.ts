import { defaultIfEmpty, defer, isObservable, type Observable, Subscription } from 'rxjs';
import { check, checkNumber } from '../support/checks.js';
import { DISPOSE } from '../support/disposal.js';
import { exponentialDelay } from '../support/exponentialDelay.js';
import { OrderedSubject } from '../support/OrderedSubject.js';
import { Sequencer } from '../support/Sequencer.js';
import { Timer } from '../support/Timer.js';
import type { Operation, OperationOptions, OperationState, OperationStatus, RetryOptions } from './types.js';

/** The user's function that an operation runs for each attempt. */
type JobFunction<Payload, Data> = (
  payload: Payload,
  context: { readonly signal: AbortSignal },
) => PromiseLike<Data> | Observable<Data>;

/** Returns the delay before a retry, counted from 1, or `undefined` if there are no retries left. */
type RetryDelay = (retryNumber: number) => number | undefined;

/** One call of the job. It stays the current attempt during the delay before the next retry or poll. */
interface Attempt<Payload> {
  readonly payload: Payload;
  /** Unsubscribing cancels the attempt: it aborts the job's signal, and then unsubscribes from the job's result. */
  readonly subscription: Subscription;
  /** How many retries have been used, including this attempt if it is a retry. */
  retryCount: number;
  /** Set once the job has completed or failed. Its signal is never aborted after that. */
  hasEnded: boolean;
}

/**
 * Implements {@link Operation}. Subscribers, abort listeners and the job itself may all call back into the operation.
 * So every change goes through a {@link Sequencer}, and an attempt's events are ignored once it is no longer current.
 */
export class OperationImpl<Payload, Data> implements Operation<Payload, Data> {
  state = createState<Data>('idle');
  readonly state$: Observable<OperationState<Data>>;
  readonly #job: JobFunction<Payload, Data>;
  readonly #retryDelay: RetryDelay;
  readonly #pollEvery: number;
  readonly #sequencer: Sequencer;
  readonly #states: OrderedSubject<OperationState<Data>>;
  /** The delay before the next retry or poll. */
  readonly #nextAttemptTimer: Timer;
  readonly #resetTimer: Timer;
  #currentAttempt: Attempt<Payload> | undefined;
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

  /** Keeps Vue from wrapping the operation in a proxy, through which private fields cannot be reached. */
  get [Symbol.toStringTag](): string {
    return 'Operation';
  }

  trigger(...[payload]: [payload?: Payload]): void {
    // The public signature lets the payload be left out only if its type includes `undefined`.
    this.#cancelAndThen(() => this.#startLoading(payload as Payload, undefined));
  }

  reset(afterMs = 0): void {
    checkNumber('afterMs', afterMs);
    if (afterMs === 0) this.#cancelAndThen(() => this.#becomeIdle());
    else if (!this.#disposed) this.#resetTimer.start(afterMs, () => this.reset());
  }

  dispose(): void {
    this.#cancelAndThen(() => {
      this.#disposed = true;
      this.#states.complete();
    });
  }

  [DISPOSE](): void {
    this.dispose();
  }

  /** Cancels the current attempt and both timers, and runs `task` as part of the same change. */
  #cancelAndThen(task: () => void): void {
    if (this.#disposed) return;
    this.#sequencer.change(() => {
      const attempt = this.#currentAttempt;
      this.#currentAttempt = undefined;
      this.#nextAttemptTimer.stop();
      this.#resetTimer.stop();
      // Abort listeners are user code, and may call `trigger()`. As an emission, they run after this change has ended.
      if (attempt) this.#sequencer.emit(() => attempt.subscription.unsubscribe());
      task();
    });
  }

  #becomeIdle(): void {
    if (!this.state.isIdle) this.#setState(createState('idle'));
  }

  #startLoading(payload: Payload, data: Data | undefined): void {
    this.#setState(createState('loading', data));
    this.#startAttempt(payload, 0);
  }

  #startAttempt(payload: Payload, retryCount: number): void {
    const controller = new AbortController();
    const attempt: Attempt<Payload> = { payload, subscription: new Subscription(), retryCount, hasEnded: false };
    attempt.subscription.add(() => {
      if (!attempt.hasEnded) controller.abort();
    });
    this.#currentAttempt = attempt;
    // An event waits for all queued emissions. So the job starts only after the previous attempt has been aborted, and
    // every subscriber has seen `loading`.
    this.#sequencer.event(() => this.#ifCurrent(attempt, () => this.#runJob(attempt, controller.signal)));
  }

  #runJob(attempt: Attempt<Payload>, signal: AbortSignal): void {
    // `defer` turns a synchronous throw into an error.
    const result$ = defer(() => {
      const result = this.#job(attempt.payload, { signal });
      return isObservable(result) ? result : Promise.resolve(result);
    });
    // An Observable that completes without a value counts as a success. Otherwise the state would stay `loading`.
    const subscription = result$.pipe(defaultIfEmpty(this.state.data)).subscribe({
      next: (data) => this.#ifCurrent(attempt, () => this.#onValue(attempt, data)),
      error: (error) => this.#ifCurrent(attempt, () => this.#onError(attempt, error)),
      complete: () => this.#ifCurrent(attempt, () => this.#schedulePoll(attempt)),
    });
    attempt.subscription.add(subscription);
  }

  #onValue(attempt: Attempt<Payload>, data: Data | undefined): void {
    // The job has recovered, so a later error starts again with all the retries.
    attempt.retryCount = 0;
    this.#setState(createState('success', data));
  }

  #onError(attempt: Attempt<Payload>, error: unknown): void {
    const retryNumber = attempt.retryCount + 1;
    const delayMs = this.#retryDelay(retryNumber);
    if (delayMs === undefined) {
      this.#schedulePoll(attempt);
      this.#setState(createState('fail', this.state.data, error, attempt.retryCount));
    } else {
      this.#endAndSchedule(attempt, delayMs, () => this.#startAttempt(attempt.payload, retryNumber));
      this.#setState(createState('retrying', this.state.data, error, retryNumber));
    }
  }

  /** Without polling the delay is `Infinity`, so this only ends the attempt. */
  #schedulePoll(attempt: Attempt<Payload>): void {
    this.#endAndSchedule(attempt, this.#pollEvery, () => this.#startLoading(attempt.payload, this.state.data));
  }

  #endAndSchedule(attempt: Attempt<Payload>, delayMs: number, startNext: () => void): void {
    attempt.hasEnded = true;
    this.#nextAttemptTimer.start(delayMs, () => this.#ifCurrent(attempt, startNext));
  }

  /** Runs `task` as a change, unless the attempt has been cancelled or replaced. */
  #ifCurrent(attempt: Attempt<Payload>, task: () => void): void {
    if (attempt === this.#currentAttempt) this.#sequencer.change(task);
  }

  #setState(state: OperationState<Data>): void {
    this.state = state;
    this.#states.next(state);
  }
}

/** Throws if an option is invalid. */
function createRetryDelay(retry: RetryOptions): RetryDelay {
  check(typeof retry === 'object', 'retry', 'an object, such as { times: 3 }');
  const { times = 0, every = 1000, max = 60_000, exponential = true, jitter = true } = retry;
  checkNumber('retry.times', times, 0, true);
  checkNumber('retry.every', every);
  checkNumber('retry.max', max);
  return (retryNumber) => {
    if (retryNumber > times) return undefined;
    const delayMs = exponentialDelay(every, exponential ? retryNumber : 1, max);
    return jitter ? delayMs * Math.random() : delayMs;
  };
}

function createState<Data>(
  status: OperationStatus,
  data?: Data,
  error?: unknown,
  retryAttempt = 0,
): OperationState<Data> {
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
