import { ChangeDetectionStrategy, Component, computed, inject, input } from '@angular/core';
import { toObservable, toSignal } from '@angular/core/rxjs-interop';
import { switchMap } from 'rxjs';
import type { Metric } from '../api';
import { Live } from './live';

/** A topic through `toSignal`. */
@Component({
  selector: 'app-metric-card',
  changeDetection: ChangeDetectionStrategy.OnPush,
  host: { '[attr.data-metric]': 'metric()' },
  template: `
    <h2>{{ label() }}</h2>
    <p class="reading">
      <b>{{ series().at(-1) ?? '–' }}</b> {{ unit() }}
    </p>
    <svg viewBox="0 0 100 40" preserveAspectRatio="none" aria-hidden="true">
      <polygon [attr.points]="'0,40 ' + points() + ' 100,40'" />
      <polyline [attr.points]="points()" />
    </svg>
  `,
})
export class MetricCard {
  readonly metric = input.required<Metric>();
  readonly label = input('');
  readonly unit = input('');

  private readonly live = inject(Live);
  private readonly message = toSignal(toObservable(this.metric).pipe(switchMap((metric) => this.live.topic(metric))));

  protected readonly series = computed(() => this.message()?.series ?? []);
  protected readonly points = computed(() => {
    const series = this.series();
    const [top, steps] = [Math.max(1, ...series), Math.max(1, series.length - 1)];
    return series.map((value, index) => `${(index / steps) * 100},${40 - (value / top) * 38}`).join(' ');
  });
}
