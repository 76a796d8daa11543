import { NgZone } from '@angular/core';
import type { ZoneLike } from 'rx-socket-connector';

const FRAME_MS = 16;
const SOURCE = 'rx-socket-connector';
/** Two pacers on one zone could keep a microtask waiting between them for ever. */
const pacers = /* @__PURE__ */ new WeakMap<NgZone, ZoneLike>();

interface ZoneTask {
  readonly state: string;
  invoke(): void;
}

/** The part of zone.js that is used. */
declare const Zone: {
  readonly current: {
    scheduleMicroTask(source: string, task: () => void, data?: undefined, schedule?: () => void): ZoneTask;
  };
};

/**
 * Runs each emission in the zone at once, but lets a flood cause only one change detection a frame. Angular detects
 * changes when its zone has no microtask left, so from the second emission in a frame we keep one waiting.
 */
export function framePaced(zone: NgZone): ZoneLike {
  // A zoneless app has a look-alike, and paces itself.
  if (!(zone instanceof NgZone)) return zone;
  const pacer = pacers.get(zone) ?? createPacer(zone);
  pacers.set(zone, pacer);
  return pacer;
}

/**
 * For tests: changes are detected a microtask after each emission. At once would be too soon inside `TestBed.tick()`,
 * which runs outside the zone.
 */
export function microtaskPaced(zone: NgZone): ZoneLike {
  if (!(zone instanceof NgZone)) return zone;
  return beforeEachRun(zone, () => Zone.current.scheduleMicroTask(SOURCE, noop));
}

function createPacer(zone: NgZone): ZoneLike {
  let inFrame = false;
  let waiting: ZoneTask | undefined;

  function startFrame(): void {
    inFrame = true;
    zone.runOutsideAngular(() => setTimeout(endFrame, FRAME_MS));
  }

  function endFrame(): void {
    const task = waiting;
    waiting = undefined;
    inFrame = false;
    // `fakeAsync` runs microtasks by itself.
    if (task?.state !== 'scheduled') return;
    startFrame();
    task.invoke();
  }

  return beforeEachRun(zone, () => {
    if (inFrame) waiting ??= Zone.current.scheduleMicroTask(SOURCE, noop, undefined, noop);
    else startFrame();
  });
}

function beforeEachRun(zone: NgZone, step: () => void): ZoneLike {
  return {
    runOutsideAngular: (task) => zone.runOutsideAngular(task),
    run: (task) =>
      zone.run(() => {
        step();
        return task();
      }),
  };
}

function noop(): void {}
