import { ChangeDetectionStrategy, Component, DestroyRef, inject } from '@angular/core';
import { toSignal } from '@angular/core/rxjs-interop';
import { createOperation } from 'rx-socket-connector';
import { Live } from './live';

/** A typed call, with its loading and error state. */
@Component({
  selector: 'app-service-check',
  changeDetection: ChangeDetectionStrategy.OnPush,
  template: `
    <h2>Check a service</h2>
    <div class="choices">
      @for (name of services; track name) {
        <button (click)="check.trigger(name)">{{ name }}</button>
      }
    </div>
    @let state = checkState();
    <output [attr.data-status]="state.status">
      @if (state.isLoading) {
        Checking…
      } @else if (state.isFail) {
        {{ describe(state.error) }}
      } @else if (state.data; as result) {
        {{ result.name }} has {{ result.healthyNodes }} healthy nodes
      } @else {
        Choose one to ask the server.
      }
    </output>
  `,
})
export class ServiceCheck {
  private readonly rpc = inject(Live).rpc;
  protected readonly services = ['search', 'checkout', 'billing'];
  protected readonly check = createOperation((name: string) => this.rpc.call$('checkService', { name }));
  protected readonly checkState = toSignal(this.check.state$, { requireSync: true });

  constructor() {
    inject(DestroyRef).onDestroy(() => this.check.dispose());
  }

  protected describe(error: unknown): string {
    return error instanceof Error ? error.message : 'The check failed';
  }
}
