import { NgZone } from '@angular/core';
import type { ZoneLike } from 'rx-socket-connector';

const FRAME_MS = 16;

interface ZoneTask {
  readonly state: string;
  invoke(): void;
}

/** The part of zone.js that is used. */
declare const Zone: {
  readonly current: {
    scheduleMicroTask(source: string, task: () => void, data: undefined, schedule: () => void): ZoneTask;
  };
};

/**
 * Runs each emission in the zone at once, but lets a flood cause only one change detection a frame. Angular detects
 * changes when its zone has no microtask left, so from the second emission in a frame we keep one waiting.
 */
export function framePaced(zone: NgZone): ZoneLike {
  // A zoneless app has a look-alike, and paces itself.
  if (!(zone instanceof NgZone)) return zone;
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

  return {
    runOutsideAngular: (task) => zone.runOutsideAngular(task),
    run: (task) =>
      zone.run(() => {
        if (inFrame) waiting ??= Zone.current.scheduleMicroTask('rx-socket-connector', noop, undefined, noop);
        else startFrame();
        return task();
      }),
  };
}

function noop(): void {}
