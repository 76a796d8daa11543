import { appendFileSync, existsSync, readFileSync } from 'node:fs';
import { type Cursored, RpcError, withCursor } from 'rx-socket-connector';
import { concat, defer, filter, map, type Observable, Subject } from 'rxjs';
import type { Note } from '../src/api';

interface Entry {
  position: number;
  user: string;
  note: Note;
}

/** Everyone's notes, a line each in a file, so that the next server carries on where this one stops. */
export class Notebook {
  readonly #file: string;
  readonly #entries: Entry[];
  readonly #added = new Subject<Entry>();

  constructor(file: string) {
    const lines = existsSync(file) ? readFileSync(file, 'utf8').split('\n') : [];
    this.#file = file;
    this.#entries = lines.filter(Boolean).map((line) => JSON.parse(line));
  }

  /** A note that is sent again, after a drop or a deploy, has the same id and is kept once. */
  add(user: string, note: Note): void {
    const notes = this.#entries.filter((entry) => entry.user === user).map((entry) => entry.note);
    if (notes.some(({ id }) => id === note.id)) return;
    if (notes.at(-1)?.text === note.text) throw new RpcError(409, 'Same as your last note');
    const entry = { position: this.#entries.length + 1, user, note };
    appendFileSync(this.#file, `${JSON.stringify(entry)}\n`);
    this.#entries.push(entry);
    this.#added.next(entry);
  }

  read(user: string, after: number): Observable<Cursored<Note>> {
    return concat(
      defer(() => this.#entries.slice(after)),
      this.#added,
    ).pipe(
      filter((entry) => entry.user === user),
      map(({ position, note }) => withCursor(position, note)),
    );
  }
}
