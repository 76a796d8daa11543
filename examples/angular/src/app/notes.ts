import { AsyncPipe, DatePipe } from '@angular/common';
import { ChangeDetectionStrategy, Component, inject } from '@angular/core';
import { Live } from './live';

/** A topic through the `async` pipe. */
@Component({
  selector: 'app-notes',
  imports: [AsyncPipe, DatePipe],
  changeDetection: ChangeDetectionStrategy.OnPush,
  template: `
    <h2>Team notes</h2>
    <form (submit)="post(text); $event.preventDefault()">
      <input #text aria-label="Note" placeholder="Tell everyone who is watching" maxlength="200" required />
      <button>Post</button>
    </form>
    <ul>
      @for (note of (notes$ | async)?.notes; track note.id) {
        <li>
          <time>{{ note.at | date: 'HH:mm:ss' }}</time> <span>{{ note.text }}</span>
        </li>
      }
    </ul>
  `,
})
export class Notes {
  private readonly live = inject(Live);
  protected readonly notes$ = this.live.topic('notes');

  /** While the socket is down, the note waits in the send buffer. */
  protected post(field: HTMLInputElement): void {
    void this.live.peer.notify('postNote', { text: field.value });
    field.value = '';
  }
}
