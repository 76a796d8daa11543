import { DatePipe } from '@angular/common';
import { ChangeDetectionStrategy, Component, inject } from '@angular/core';
import { rxResource } from '@angular/core/rxjs-interop';
import { scan, startWith } from 'rxjs';
import type { Note } from '../api';
import { CURRENT_USER } from './current-user';
import { Live } from './live';

const MOST_SHOWN = 5;

/** A resumed stream through `rxResource`, and calls that outlive a drop. */
@Component({
  selector: 'app-notes',
  imports: [DatePipe],
  changeDetection: ChangeDetectionStrategy.OnPush,
  template: `
    <h2>Your notes</h2>
    @if (user()) {
      <form (submit)="post(text); $event.preventDefault()">
        <input #text aria-label="Note" placeholder="Only you will see it" maxlength="200" required />
        <button>Post</button>
      </form>
      @if (notes.hasValue()) {
        <ul>
          @for (note of notes.value(); track note.id) {
            <li>
              <time>{{ note.at | date: 'HH:mm:ss' }}</time> <span>{{ note.text }}</span>
            </li>
          }
        </ul>
      } @else if (notes.error(); as error) {
        <output data-status="fail">{{ error.message }}</output>
      }
    } @else {
      <output>Log in, with any name, to keep notes.</output>
    }
  `,
})
export class Notes {
  private readonly peer = inject(Live).peer;
  protected readonly user = inject(CURRENT_USER);

  /** It starts afresh for each user. `startWith` ends the loading, which a quiet stream would not. */
  protected readonly notes = rxResource({
    params: this.user,
    stream: () =>
      this.peer.stream('notes', [], { resume: true }).pipe(
        scan((notes: Note[], note) => [note, ...notes].slice(0, MOST_SHOWN), []),
        startWith([]),
      ),
  });

  protected post(field: HTMLInputElement): void {
    this.peer.enqueue('postNote', { text: field.value }).catch((error) => console.warn('A note was not sent:', error));
    field.value = '';
  }
}
