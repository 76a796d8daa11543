import { AsyncPipe } from '@angular/common';
import { ChangeDetectionStrategy, Component } from '@angular/core';
import { RouterLink, RouterLinkActive, RouterOutlet } from '@angular/router';
import { injectConnector, injectTabRole } from 'rx-socket-connector/angular';
import { Account } from './account';
import { RetryBanner } from './retry-banner';

@Component({
  selector: 'app-root',
  imports: [Account, AsyncPipe, RetryBanner, RouterLink, RouterLinkActive, RouterOutlet],
  changeDetection: ChangeDetectionStrategy.OnPush,
  template: `
    <header>
      <h1>Live dashboard</h1>
      <nav>
        <a routerLink="/" routerLinkActive="active" [routerLinkActiveOptions]="{ exact: true }">Overview</a>
        <a routerLink="/about" routerLinkActive="active">About</a>
      </nav>
      @let state = state$ | async;
      <span class="state" [attr.data-state]="state">{{ state }}</span>
      <span class="role" title="The leader holds the socket for all of your tabs">{{ role$ | async }}</span>
      <app-account />
    </header>
    <app-retry-banner />
    <main><router-outlet /></main>
  `,
})
export class App {
  /** Watching the state holds no socket open. */
  protected readonly state$ = injectConnector().state$;
  protected readonly role$ = injectTabRole();
}
