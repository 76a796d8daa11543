// With zone.js, Angular detects changes whenever code leaves its zone and the zone has no pending microtask. The
// connector enters the zone for every emission, so each emission would normally cost one change detection. The wrappers
// here postpone change detection by keeping a microtask pending. They never delay the emissions themselves.
import { NgZone } from '@angular/core';
import type { ZoneLike } from 'rx-socket-connector';

/** About one animation frame. */
const THROTTLE_MS = 16;
const TASK_SOURCE = 'rx-socket-connector';
/**
 * All connectors in a zone must share one throttle. Two throttles could overlap so that one of them always had a
 * microtask pending, and Angular would then never detect changes.
 */
const throttledZones = /* @__PURE__ */ new WeakMap<NgZone, ZoneLike>();

interface ZoneTask {
  readonly state: string;
  invoke(): void;
}

/** The part of the zone.js global that this file uses. */
declare const Zone: {
  readonly current: {
    scheduleMicroTask(source: string, task: () => void, data?: undefined, schedule?: () => void): ZoneTask;
  };
};

/** Wraps a zone so that a burst of emissions causes only about one change detection every `THROTTLE_MS`. */
export function throttleChangeDetection(zone: NgZone): ZoneLike {
  // A zoneless app injects a no-op object that is not an `NgZone`, and schedules change detection by itself.
  if (!(zone instanceof NgZone)) return zone;
  const throttled = throttledZones.get(zone) ?? createThrottledZone(zone);
  throttledZones.set(zone, throttled);
  return throttled;
}

/**
 * Wraps a zone for tests, so that changes are detected one microtask after each emission. `TestBed.tick()` runs outside
 * the zone, so an emission during that call would otherwise start change detection before the call had returned.
 */
export function deferChangeDetection(zone: NgZone): ZoneLike {
  if (!(zone instanceof NgZone)) return zone;
  return withBeforeRun(zone, () => Zone.current.scheduleMicroTask(TASK_SOURCE, noop));
}

/**
 * The first emission starts an interval, and its changes are detected at once. A second emission in that interval
 * creates a blocking microtask, which holds back change detection. When the interval ends, running the microtask
 * triggers one change detection for all the emissions since, and a new interval starts.
 */
function createThrottledZone(zone: NgZone): ZoneLike {
  let inInterval = false;
  let blockingTask: ZoneTask | undefined;

  function startInterval(): void {
    inInterval = true;
    zone.runOutsideAngular(() => setTimeout(endInterval, THROTTLE_MS));
  }

  function endInterval(): void {
    const task = blockingTask;
    blockingTask = undefined;
    inInterval = false;
    // There is no task if there was no second emission. Under `fakeAsync`, the task may have been run already.
    if (task?.state !== 'scheduled') return;
    startInterval();
    task.invoke();
  }

  return withBeforeRun(zone, () => {
    // The last argument replaces the scheduler, so the zone counts the task as pending but never runs it by itself.
    if (inInterval) blockingTask ??= Zone.current.scheduleMicroTask(TASK_SOURCE, noop, undefined, noop);
    else startInterval();
  });
}

/** Wraps a zone so that `beforeRun` is called, inside the zone, before each task that is passed to `run`. */
function withBeforeRun(zone: NgZone, beforeRun: () => void): ZoneLike {
  return {
    runOutsideAngular: (task) => zone.runOutsideAngular(task),
    run: (task) =>
      zone.run(() => {
        beforeRun();
        return task();
      }),
  };
}

function noop(): void {}
