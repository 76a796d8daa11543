// Made-up metrics, and the notes that users post.
import { BehaviorSubject, type Observable } from 'rxjs';
import type { FeedMessage, Metric } from '../src/api';

const SERIES_LENGTH = 40;
const MOST_NOTES = 5;

function wander(topic: Metric, usual: number): [string, Observable<FeedMessage>] {
  let level = usual;
  const step = (): number => Math.round((level += (usual - level) * 0.15 + (Math.random() - 0.5) * usual * 0.3));
  const messages = new BehaviorSubject({ topic, series: Array.from({ length: SERIES_LENGTH }, step) });
  setInterval(() => messages.next({ topic, series: [...messages.value.series.slice(1), step()] }), 500);
  return [topic, messages];
}

const notes = new BehaviorSubject<FeedMessage>({ topic: 'notes', notes: [] });
let posted = 0;

export function addNote(text: string): void {
  const latest = [{ id: ++posted, at: Date.now(), text }, ...(notes.value.notes ?? [])];
  notes.next({ topic: 'notes', notes: latest.slice(0, MOST_NOTES) });
}

export const topics = new Map([wander('requests', 1200), wander('latency', 48), wander('cpu', 40), ['notes', notes]]);

addNote('The server started');
