// Made-up feeds.
import { BehaviorSubject, concatMap, interval, map, type Observable, take } from 'rxjs';
import type { FeedMessage, Metric } from '../src/api';

const SERIES_LENGTH = 40;

function wander(topic: Metric, usual: number): [string, Observable<FeedMessage>] {
  let level = usual;
  const step = (): number => Math.round((level += (usual - level) * 0.15 + (Math.random() - 0.5) * usual * 0.3));
  const messages = new BehaviorSubject({ topic, series: Array.from({ length: SERIES_LENGTH }, step) });
  setInterval(() => messages.next({ topic, series: [...messages.value.series.slice(1), step()] }), 500);
  return [topic, messages];
}

export const metrics = [wander('requests', 1200), wander('latency', 48), wander('cpu', 40)];

/** 2,000 messages a second, for three seconds. */
export const flood$: Observable<FeedMessage> = interval(1).pipe(
  take(3000),
  concatMap((tick) => [2 * tick + 1, 2 * tick + 2]),
  map((count) => ({ topic: 'flood', count })),
);
