import { setTimeout as sleep } from 'node:timers/promises';
import { createChannel, createPeer, RpcError, type WebSocketConnector } from 'rx-socket-connector';
import type { Subscription } from 'rxjs';
import type { FeedMessage, ServerApi } from '../src/api';
import { addNote, topics } from './topics';

/** Serves one browser: plain topic commands and JSON-RPC, on the same socket. */
export function serveLive(link: WebSocketConnector): void {
  console.log('socket opened');
  const peer = createPeer<unknown, ServerApi>(link, {
    mapError: () => new RpcError(500, 'Something went wrong on the server'),
  });
  peer.perform('postNote', ({ text }) => addNote(String(text)));
  peer.perform('checkService', async ({ name }, { signal }) => {
    await sleep(700, undefined, { signal });
    if (name === 'billing') throw new RpcError(503, 'billing did not answer its health check');
    return { name, healthyNodes: 3 + Math.floor(Math.random() * 6) };
  });

  const channel = createChannel<FeedMessage, { sub?: string; unsub?: string } | null>(link);
  const feeds = new Map<string, Subscription>();
  channel.message$.subscribe({
    next: (command) => {
      const { sub = '', unsub = '' } = command ?? {};
      const topic = topics.get(sub);
      if (topic && !feeds.has(sub))
        feeds.set(
          sub,
          topic.subscribe((message) => void channel.send(message)),
        );
      feeds.get(unsub)?.unsubscribe();
      if (feeds.delete(unsub)) console.log(`unsubscribed from ${unsub}`);
    },
    complete: () => {
      for (const feed of feeds.values()) feed.unsubscribe();
      console.log('socket closed');
    },
  });
}
