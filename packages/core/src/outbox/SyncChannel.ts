import type { BrowserPage, ChannelPort } from '../election/index.js';
import { isRecord } from '../support/checks.js';

/** Why an entry has left the store. A tab that slept meanwhile cannot know. */
export type Outcome =
  { readonly kind: 'answered'; readonly result?: unknown } | { readonly kind: 'discarded' | 'unknown' };

export type SyncMessage =
  | { readonly type: 'storing' }
  | { readonly type: 'stored'; readonly key: string; readonly text: string }
  | { readonly type: 'removed'; readonly key: string; readonly fate: Outcome };

/** How one owner's outboxes, in all tabs, tell each other what they do to the store. */
export class SyncChannel {
  readonly #open: () => ChannelPort;
  #listening: ChannelPort | undefined;

  constructor({ Channel }: BrowserPage, name: string) {
    this.#open = (): ChannelPort => new Channel(name);
  }

  listen(hear: (notice: SyncMessage) => void): void {
    this.#listening = this.#open();
    this.#listening.onmessage = ({ data }): void => {
      if (isSyncMessage(data)) hear(data);
    };
  }

  stop(): void {
    this.#listening?.close();
    this.#listening = undefined;
  }

  /** A page that is being left, or an outbox that has been disposed, still tells of its last writes. */
  post(notice: SyncMessage): void {
    const channel = this.#listening ?? this.#open();
    try {
      channel.postMessage(notice);
    } catch {
      // A codec has given a result that cannot be cloned.
      channel.postMessage({ ...notice, fate: { kind: 'answered' } });
    }
    if (channel !== this.#listening) channel.close();
  }
}

function isSyncMessage(data: unknown): data is SyncMessage {
  if (!isRecord(data)) return false;
  const { type, key, text, fate } = data;
  if (typeof key !== 'string') return type === 'storing';
  return type === 'stored' ? typeof text === 'string' : type === 'removed' && isRecord(fate);
}
