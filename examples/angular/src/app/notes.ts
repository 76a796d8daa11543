import { DatePipe } from '@angular/common';
import { ChangeDetectionStrategy, Component, inject, signal } from '@angular/core';
import { rxResource } from '@angular/core/rxjs-interop';
import { scan, startWith } from 'rxjs';
import type { Note } from '../api';
import { CURRENT_USER } from './current-user';
import { Live } from './live';
import { NoteOutbox } from './note-outbox';

const MOST_SHOWN = 5;

/** A resumed stream through `rxResource`, and an outbox that outlives a reload. */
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
      @if (problem(); as problem) {
        <output data-status="fail">{{ problem }}</output>
      }
      @for (item of unsent.items(); track item.id) {
        @if (item.method === 'postNote') {
          <p class="unsent" [attr.data-unsent]="item.state">
            <span>{{ item.params.text }}</span>
            <small>{{ item.error?.message ?? 'Pending' }}</small>
            @if (item.state === 'failed') {
              <button (click)="unsent.outbox()?.retry(item.id)">Retry</button>
              <button (click)="unsent.outbox()?.discard(item.id)">Discard</button>
            }
          </p>
        }
      }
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
  private readonly rpc = inject(Live).rpc;
  protected readonly user = inject(CURRENT_USER);
  protected readonly unsent = inject(NoteOutbox);
  protected readonly problem = signal('');

  /** It starts afresh for each user. `startWith` ends the loading, which a quiet stream would not. */
  protected readonly notes = rxResource({
    params: this.user,
    stream: () =>
      this.rpc.stream('notes', [], { resume: true }).pipe(
        scan((notes: Note[], note) => [note, ...notes].slice(0, MOST_SHOWN), []),
        startWith([]),
      ),
  });

  protected post(field: HTMLInputElement): void {
    const text = field.value;
    field.value = '';
    this.problem.set('');
    this.unsent
      .outbox()
      ?.enqueue('postNote', { text })
      .stored.catch(({ message }: Error) => {
        this.problem.set(message);
        field.value ||= text;
      });
  }
}
