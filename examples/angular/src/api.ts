// What the dashboard and its server agree on.

export type Metric = 'requests' | 'latency' | 'cpu';

export type FeedCommand = { sub: string } | { unsub: string };

/** A metric's latest values, oldest first, or the number of one message of a flood. */
export interface FeedMessage {
  topic: Metric | 'flood';
  series?: number[];
  count?: number;
}

export interface Note {
  id: string;
  at: number;
  text: string;
}

/** These need a login, and each user has their own notes. */
export interface NoteApi {
  whoAmI: { request: []; response: string };
  postNote: { request: { text: string }; response: void };
  notes: { request: []; stream: Note };
}

export interface ServerApi extends NoteApi {
  checkService: { request: { name: string }; response: { name: string; healthyNodes: number } };
  startFlood: { request: [] };
}
