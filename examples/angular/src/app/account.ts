import { ChangeDetectionStrategy, Component, inject } from '@angular/core';
import { injectConnector } from 'rx-socket-connector/angular';
import { CURRENT_USER } from './current-user';

/** Logging in and out. */
@Component({
  selector: 'app-account',
  changeDetection: ChangeDetectionStrategy.OnPush,
  template: `
    @if (user(); as name) {
      <strong>{{ name }}</strong>
      <button (click)="become(undefined)">Log out</button>
    } @else {
      <form (submit)="become(field.value.trim() || undefined); $event.preventDefault()">
        <input #field aria-label="Name" placeholder="Any name" maxlength="20" required />
        <button>Log in</button>
      </form>
    }
  `,
})
export class Account {
  protected readonly user = inject(CURRENT_USER);
  private readonly connector = injectConnector();

  /** `reset()` ends all that the last user began, so none of it goes out under the next one's login. */
  protected async become(name: string | undefined): Promise<void> {
    const closed = this.connector.reset();
    this.user.set(name);
    await closed;
    void this.connector.reconnect();
  }
}
