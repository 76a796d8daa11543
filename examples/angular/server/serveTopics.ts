import { createChannel, type WebSocketConnector } from 'rx-socket-connector';
import type { Observable, Subscription } from 'rxjs';
import type { FeedMessage } from '../src/api';

/** Serves the plain `sub` and `unsub` commands, which need no login. */
export function serveTopics(link: WebSocketConnector, topics: Map<string, Observable<FeedMessage>>): void {
  const channel = createChannel<FeedMessage, { sub?: string; unsub?: string } | null>(link);
  const feeds = new Map<string, Subscription>();
  channel.message$.subscribe({
    next: (command) => {
      const { sub = '', unsub = '' } = command ?? {};
      const feed = feeds.get(sub) ?? topics.get(sub)?.subscribe((message) => void channel.send(message));
      if (feed) feeds.set(sub, feed);
      feeds.get(unsub)?.unsubscribe();
      if (feeds.delete(unsub)) console.log(`unsubscribed from ${unsub}`);
    },
    complete: () => {
      for (const feed of feeds.values()) feed.unsubscribe();
    },
  });
}
