import { inject, Injectable } from '@angular/core';
import { createPeer, multiplex } from 'rx-socket-connector';
import type { FeedCommand, FeedMessage, ServerApi } from '../api';
import { CONNECTOR } from './connector';

/** Topics and calls, on the one socket. Neither opens it until a component uses them. */
@Injectable({ providedIn: 'root' })
export class Live {
  readonly peer = createPeer<ServerApi>(inject(CONNECTOR));

  readonly topic = multiplex<FeedCommand, FeedMessage, FeedMessage['topic']>(inject(CONNECTOR), {
    key: (message) => message.topic,
    subscribe: (topic) => ({ sub: topic }),
    unsubscribe: (topic) => ({ unsub: topic }),
    replay: 1,
  });
}
