import { effect, inject, Injectable, InjectionToken, signal, untracked } from '@angular/core';
import { createOutbox, type Outbox, type OutboxItem, type OutboxStore } from 'rx-socket-connector';
import { injectConnector } from 'rx-socket-connector/angular';
import { indexedDbStore } from 'rx-socket-connector/browser';
import type { NoteApi } from '../api';
import { CURRENT_USER } from './current-user';

export const NOTE_STORE = new InjectionToken<OutboxStore>('note store', {
  factory: () => indexedDbStore('dashboard notes'),
});

/** The current user's notes that the server does not have yet. Another user's stay stored until that user is back. */
@Injectable({ providedIn: 'root' })
export class NoteOutbox {
  readonly outbox = signal<Outbox<NoteApi> | undefined>(undefined);
  readonly items = signal<readonly OutboxItem<NoteApi>[]>([]);

  constructor() {
    const [connector, store, user] = [injectConnector(), inject(NOTE_STORE), inject(CURRENT_USER)];
    effect((onCleanup) => {
      const owner = user();
      this.items.set([]);
      const outbox = owner
        ? untracked(() => createOutbox<NoteApi>(connector, { store, owner, identify: (peer) => peer.call('whoAmI') }))
        : undefined;
      outbox?.items$.subscribe((items) => this.items.set(items));
      this.outbox.set(outbox);
      onCleanup(() => outbox?.dispose());
    });
  }
}
