import { throwError } from 'rxjs';

/** Runs `task`. If it throws, the error goes to RxJS's `config.onUnhandledError`, as a subscriber's error would. */
export function runGuarded(task: () => void): void;
/** The same. The argument is passed separately so that a hot path does not need a closure. */
export function runGuarded<T>(task: (argument: T) => void, argument: T): void;
export function runGuarded(task: (argument?: unknown) => void, argument?: unknown): void {
  try {
    task(argument);
  } catch (error) {
    throwError(() => error).subscribe();
  }
}
