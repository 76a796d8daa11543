import { TestBed } from '@angular/core/testing';
import { RpcError } from 'rx-socket-connector';
import { injectMockConnector, provideSocketTesting } from 'rx-socket-connector/angular/testing';
import { expect, test, vi } from 'vitest';
import { ServiceCheck } from './service-check';

test("it asks about the chosen service, and shows the server's error", async (): Promise<void> => {
  TestBed.configureTestingModule({ providers: [provideSocketTesting()] });
  const mock = TestBed.runInInjectionContext(injectMockConnector);
  const fixture = TestBed.createComponent(ServiceCheck);
  const card: HTMLElement = fixture.nativeElement;
  await fixture.whenStable();

  card.querySelector('button')!.click();
  const call = await mock.expectCall('checkService');
  expect(call.params).toEqual({ name: 'search' });
  call.fail(new RpcError(503, 'search is down'));
  await vi.waitFor(() => expect(card.querySelector('output')?.textContent).toContain('search is down'));
});
