import { afterEveryRender, ChangeDetectionStrategy, Component, inject } from '@angular/core';
import { toSignal } from '@angular/core/rxjs-interop';
import { map } from 'rxjs';
import { Live } from './live';

/** A fast topic, and what it costs in change detections. */
@Component({
  selector: 'app-flood',
  changeDetection: ChangeDetectionStrategy.OnPush,
  template: `
    <h2>Flood</h2>
    <button (click)="start()">Send 2,000 a second</button>
    <output>
      @if (progress(); as progress) {
        {{ progress.count }} messages, {{ progress.renders }} renders
      } @else {
        It lasts three seconds.
      }
    </output>
  `,
})
export class Flood {
  private readonly live = inject(Live);
  private renders = 0;
  protected readonly progress = toSignal(
    this.live.topic('flood').pipe(map(({ count }) => ({ count, renders: this.renders }))),
  );

  constructor() {
    afterEveryRender(() => this.renders++);
  }

  protected start(): void {
    this.renders = 0;
    void this.live.rpc.notify('startFlood');
  }
}
