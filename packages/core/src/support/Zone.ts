/** The part of Angular's `NgZone` that is used, so that the package need not depend on Angular. */
export interface ZoneLike {
  /** Runs `task` inside the zone, where it triggers change detection. */
  run<T>(task: () => T): T;
  /** Runs `task` outside the zone, where its timers do not keep the application from becoming stable. */
  runOutsideAngular<T>(task: () => T): T;
}

export function runOutsideZone<T>(zone: ZoneLike | undefined, task: () => T): T {
  return zone ? zone.runOutsideAngular(task) : task();
}

export function runInZone(zone: ZoneLike | undefined, task: () => void): void {
  if (zone) zone.run(task);
  else task();
}
