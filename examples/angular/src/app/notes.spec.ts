import { TestBed } from '@angular/core/testing';
import { injectMockConnector, provideSocketTesting } from 'rx-socket-connector/angular/testing';
import { memoryStore } from 'rx-socket-connector/mock';
import { expect, test } from 'vitest';
import { CURRENT_USER } from './current-user';
import { NOTE_STORE } from './note-outbox';
import { Notes } from './notes';
import { socketProviders } from './socket';

test("it logs in with the app's own handshake, shows the user's notes, and posts one", async (): Promise<void> => {
  TestBed.configureTestingModule({
    providers: [socketProviders, provideSocketTesting(), { provide: NOTE_STORE, useValue: memoryStore() }],
  });
  TestBed.inject(CURRENT_USER).set('ann');
  const mock = TestBed.runInInjectionContext(injectMockConnector);
  const fixture = TestBed.createComponent(Notes);
  const card: HTMLElement = fixture.nativeElement;
  await fixture.whenStable();

  const login = await mock.expectCall('rpc.auth');
  expect(login.params).toEqual({ stage: 'name', payload: 'ann' });
  login.respond();

  (await mock.expectCall('notes')).next({ id: 'a', at: 0, text: 'Buy tea' });
  await fixture.whenStable();
  expect(card.querySelector('li span')?.textContent).toBe('Buy tea');

  card.querySelector('input')!.value = 'Drink it';
  card.querySelector('form')!.dispatchEvent(new Event('submit'));
  (await mock.expectCall('whoAmI')).respond('ann');
  const post = await mock.expectCall('postNote');
  expect(post.params).toEqual({ text: 'Drink it' });
  await fixture.whenStable();
  expect(card.querySelector('[data-unsent=pending] span')?.textContent).toBe('Drink it');
  post.respond();
});
