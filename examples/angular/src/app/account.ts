import { ChangeDetectionStrategy, Component, inject } from '@angular/core';
import { injectConnector } from 'rx-socket-connector/angular';
import { CURRENT_USER, USER_KEY } from './current-user';

/** Logging in and out. */
@Component({
  selector: 'app-account',
  changeDetection: ChangeDetectionStrategy.OnPush,
  host: { '(window:storage)': 'follow()', '(window:pageshow)': 'follow()', '(document:resume)': 'follow()' },
  template: `
    @if (user(); as name) {
      <strong>{{ name }}</strong>
      <button (click)="logIn(undefined)">Log out</button>
    } @else {
      <form (submit)="logIn(field.value.trim() || undefined); $event.preventDefault()">
        <input #field aria-label="Name" placeholder="Any name" maxlength="20" required />
        <button>Log in</button>
      </form>
    }
  `,
})
export class Account {
  protected readonly user = inject(CURRENT_USER);
  private readonly connector = injectConnector();

  protected logIn(name: string | undefined): void {
    localStorage.setItem(USER_KEY, name ?? '');
    this.follow();
  }

  /** Becomes the user that any tab has chosen. */
  protected follow(): void {
    const name = localStorage.getItem(USER_KEY) || undefined;
    if (name === this.user()) return;
    // This ends all that the last user began, so none of it goes out under the next one's login.
    void this.connector.reset();
    this.user.set(name);
    void this.connector.reconnect();
  }
}
