import { throwError } from 'rxjs';

/** Runs `task`, and sends what it throws where RxJS sends a subscriber's throw: to `config.onUnhandledError`. */
export function runGuarded<T>(task: (argument: T) => void, argument: T): void {
  try {
    task(argument);
  } catch (error) {
    throwError(() => error).subscribe();
  }
}
