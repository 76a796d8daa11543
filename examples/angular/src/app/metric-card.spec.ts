import { TestBed } from '@angular/core/testing';
import { injectMockConnector, provideSocketTesting } from 'rx-socket-connector/angular/testing';
import { expect, test } from 'vitest';
import { MetricCard } from './metric-card';

test('it subscribes to its metric, shows the latest value, and unsubscribes when destroyed', async (): Promise<void> => {
  TestBed.configureTestingModule({ providers: [provideSocketTesting()] });
  const mock = TestBed.runInInjectionContext(injectMockConnector);
  const fixture = TestBed.createComponent(MetricCard);
  fixture.componentRef.setInput('metric', 'cpu');
  await fixture.whenStable();

  mock.simulateMessage(JSON.stringify({ topic: 'cpu', series: [10, 42] }));
  await fixture.whenStable();
  expect(fixture.nativeElement.querySelector('b').textContent).toBe('42');

  fixture.destroy();
  expect(mock.sent).toEqual(['{"sub":"cpu"}', '{"unsub":"cpu"}']);
});
