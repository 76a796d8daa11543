import { ChangeDetectionStrategy, Component } from '@angular/core';
import { toSignal } from '@angular/core/rxjs-interop';
import { WebSocketState } from 'rx-socket-connector';
import { injectConnector } from 'rx-socket-connector/angular';
import { map, of, switchMap, timer } from 'rxjs';

@Component({
  selector: 'app-retry-banner',
  changeDetection: ChangeDetectionStrategy.OnPush,
  template: `
    @if (notice(); as notice) {
      <div class="banner" role="alert">
        <span><strong>Connection lost.</strong> {{ notice }}</span>
        <button (click)="connector.reconnect()">Retry now</button>
      </div>
    }
  `,
})
export class RetryBanner {
  protected readonly connector = injectConnector();

  protected readonly notice = toSignal(
    this.connector.status$.pipe(
      switchMap(({ state, retryAt }) => {
        if (state !== WebSocketState.Reconnecting) return of(undefined);
        if (retryAt === undefined) return of('Retrying…');
        return timer(0, 250).pipe(map(() => `Retrying in ${Math.max(1, Math.ceil((retryAt - Date.now()) / 1000))} s.`));
      }),
    ),
  );
}
