// What the dashboard and its server agree on.

export type Metric = 'requests' | 'latency' | 'cpu';

export type FeedCommand = { sub: string } | { unsub: string };

/** A metric's latest values, oldest first, or the latest notes, newest first. */
export interface FeedMessage {
  topic: Metric | 'notes';
  series?: number[];
  notes?: Note[];
}

export interface Note {
  id: number;
  at: number;
  text: string;
}

export interface ServerApi {
  checkService: { request: { name: string }; response: { name: string; healthyNodes: number } };
  postNote: { request: { text: string } };
}
