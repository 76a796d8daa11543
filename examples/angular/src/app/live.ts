import { Injectable } from '@angular/core';
import { createRpcClient, multiplex } from 'rx-socket-connector';
import { injectConnector } from 'rx-socket-connector/angular';
import type { FeedCommand, FeedMessage, ServerApi } from '../api';

/** Topics and calls, on the one socket. Neither opens it until a component uses them. */
@Injectable({ providedIn: 'root' })
export class Live {
  readonly rpc = createRpcClient<ServerApi>(injectConnector());

  readonly topic = multiplex<FeedCommand, FeedMessage, FeedMessage['topic']>(injectConnector(), {
    key: (message) => message.topic,
    subscribe: (topic) => ({ sub: topic }),
    unsubscribe: (topic) => ({ unsub: topic }),
    replay: 1,
  });
}
