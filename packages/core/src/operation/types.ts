import type { Observable } from 'rxjs';
import type { ZoneLike } from '../support/Zone.js';

/** Where an operation stands. */
export type OperationStatus = 'idle' | 'loading' | 'retrying' | 'success' | 'fail';

/** An operation's state, ready for a template. */
export interface OperationState<Data, Failure = unknown> {
  /** Where it stands. Exactly one of the five flags matches it. */
  readonly status: OperationStatus;
  /** It has not been triggered, or has been reset. */
  readonly isIdle: boolean;
  /** A first try is under way. */
  readonly isLoading: boolean;
  /** A try has failed, and another is awaited or under way. */
  readonly isRetrying: boolean;
  /** The job has given a value. */
  readonly isSuccess: boolean;
  /** The last try has failed. */
  readonly isFail: boolean;
  /** The latest value. Polls and retries keep it; a trigger or a reset clears it. */
  readonly data: Data | undefined;
  /** While retrying or failed, the latest error. */
  readonly error: Failure | undefined;
  /** While retrying or failed, how many retries have been begun or scheduled. */
  readonly retryAttempt: number;
}

/** How an operation retries. */
export interface RetryOptions {
  /** How many retries follow a failure. Default 0. */
  times?: number;
  /** The first wait, in milliseconds. Default 1,000. */
  every?: number;
  /** The longest wait. Default 60,000. */
  max?: number;
  /** Whether each wait is twice the last. Default true. */
  exponential?: boolean;
  /** Whether each wait is random, between zero and its full length. Default true. */
  jitter?: boolean;
}

/** The options of {@link createOperation}. An invalid one throws at once. */
export interface OperationOptions {
  /** By default there are no retries. */
  retry?: RetryOptions;
  /** Runs the job again this many milliseconds after each run ends, well or badly, until a reset. */
  pollEvery?: number;
  /** Angular's `NgZone`: timers run outside it, and emissions inside. */
  zone?: ZoneLike;
}

/** The loading, success and failure state of an asynchronous job. */
export interface Operation<Payload = unknown, Data = unknown> {
  /** The current state. */
  readonly state: OperationState<Data>;
  /** The current state at once, then each change. Completes on disposal. */
  readonly state$: Observable<OperationState<Data>>;
  /** Starts the job, and aborts the run before. */
  trigger(...payload: undefined extends Payload ? [payload?: Payload] : [payload: Payload]): void;
  /** Aborts the job and goes back to idle, now or after a wait. A trigger calls off a reset that is waiting. */
  reset(afterMs?: number): void;
  /** Aborts the job, and ignores later calls. */
  dispose(): void;
  /** The same as `dispose()`, for `using`. */
  [Symbol.dispose](): void;
}
