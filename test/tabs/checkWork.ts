import { range } from '../support/waiting.js';
import type { TabServer } from './TabServer.js';

/** Checks a report of the page's `keepBusy`: nothing that resolved is lost, doubled or reordered. */
export function checkWork(server: TabServer, tab: number, { read, sends, notes }: Record<string, any[]>) {
  const own = (ids: number[][]) => ids.filter(([from]) => from === tab).map(([, n]) => n);
  const resolved = range(sends.length).filter((n) => sends[n] === 'resolved');
  expect(read).toEqual(range(read.length));
  expect(sends.filter((outcome) => outcome !== 'resolved' && outcome !== 'CONNECTION_LOST')).toEqual([]);
  expect(own(server.sent).filter((n) => sends[n] === 'resolved')).toEqual(resolved);
  expect(new Set(own(server.sent)).size).toBe(own(server.sent).length);
  expect(new Set(notes)).toEqual(new Set(['resolved']));
  expect(own(server.notes)).toEqual(range(notes.length));
}
