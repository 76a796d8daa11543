import type { Observable } from 'rxjs';
import type { ZoneLike } from '../support/Zone.js';

/** The status of an operation. */
export type OperationStatus = 'idle' | 'loading' | 'retrying' | 'success' | 'fail';

/** An operation's state, in a form that a template can use directly. */
export interface OperationState<Data, Failure = unknown> {
  /** The current status. Of the five flags below, only the one that matches it is true. */
  readonly status: OperationStatus;
  /** The operation has not been triggered, or has been reset. */
  readonly isIdle: boolean;
  /** The first attempt of a trigger or a poll is in progress. */
  readonly isLoading: boolean;
  /** An attempt has failed, and a retry is scheduled or in progress. */
  readonly isRetrying: boolean;
  /** The job has produced a value. */
  readonly isSuccess: boolean;
  /** An attempt has failed, and no retries are left. */
  readonly isFail: boolean;
  /** The latest value. Polls and retries keep it; a trigger or a reset clears it. */
  readonly data: Data | undefined;
  /** The latest error, while the status is `retrying` or `fail`. */
  readonly error: Failure | undefined;
  /** How many retries have been started or scheduled, while the status is `retrying` or `fail`. */
  readonly retryAttempt: number;
}

/** How an operation retries. */
export interface RetryOptions {
  /** How many retries follow a failure. Default 0. */
  times?: number;
  /** The delay before the first retry, in milliseconds. Default 1,000. */
  every?: number;
  /** The longest delay, in milliseconds. Default 60,000. */
  max?: number;
  /** Whether each delay is twice the one before. Default true. */
  exponential?: boolean;
  /** Whether each delay is random, between zero and its full length. Default true. */
  jitter?: boolean;
}

/** The options of {@link createOperation}. It throws at once if an option is invalid. */
export interface OperationOptions {
  /** By default there are no retries. */
  retry?: RetryOptions;
  /** Runs the job again this many milliseconds after each run has succeeded or failed, until `reset()`. */
  pollEvery?: number;
  /** Angular's `NgZone`: timers run outside it, and emissions inside. */
  zone?: ZoneLike;
}

/** The loading, success and failure state of an asynchronous job. */
export interface Operation<Payload = unknown, Data = unknown> {
  /** The current state. */
  readonly state: OperationState<Data>;
  /** Emits the current state on subscription, and then each change. Completes on disposal. */
  readonly state$: Observable<OperationState<Data>>;
  /** Aborts any earlier run, clears the data and starts the job. */
  trigger(...payload: undefined extends Payload ? [payload?: Payload] : [payload: Payload]): void;
  /** Aborts the job and returns to `idle`, now or after `afterMs`. A trigger cancels a delayed reset. */
  reset(afterMs?: number): void;
  /** Aborts the job and completes `state$`. Later calls are ignored. */
  dispose(): void;
  /** The same as `dispose()`, for `using`. */
  [Symbol.dispose](): void;
}
