import { ChangeDetectionStrategy, Component } from '@angular/core';
import { Flood } from './flood';
import { MetricCard } from './metric-card';
import { Notes } from './notes';
import { ServiceCheck } from './service-check';

@Component({
  selector: 'app-dashboard',
  imports: [Flood, MetricCard, Notes, ServiceCheck],
  changeDetection: ChangeDetectionStrategy.OnPush,
  template: `
    <app-metric-card class="card" metric="requests" label="Requests" unit="per second" />
    <app-metric-card class="card" metric="latency" label="Latency" unit="ms" />
    <app-metric-card class="card" metric="cpu" label="CPU" unit="%" />
    <app-notes class="card" />
    <app-service-check class="card" />
    <app-flood class="card" />
  `,
})
export class Dashboard {}
