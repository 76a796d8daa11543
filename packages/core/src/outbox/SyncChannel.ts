// The messages that outboxes exchange between tabs. Another tab may be running an earlier release, so the channel's
// name, the `type` and `kind` strings and all member names are fixed. That includes the words "news" and "fate".
import type { BrowserPage, ChannelPort } from '../election/index.js';
import { isRecord } from '../support/checks.js';

/** Why an entry was removed. It is `unknown` if another outbox removed the entry, and this one was not told why. */
export type Outcome =
  { readonly kind: 'answered'; readonly result?: unknown } | { readonly kind: 'discarded' | 'unknown' };

/**
 * A change that a tab makes to the store. `storing` announces a new entry, and `stored` follows any finished write.
 *
 * A new outbox has missed the earlier messages, so it posts `started`. The other tabs answer with `unsettled` for each
 * record that they are still storing or deleting. Earlier releases ignore these two.
 */
export type SyncMessage =
  | { readonly type: 'storing' }
  | { readonly type: 'started' }
  | { readonly type: 'unsettled'; readonly key: string }
  | { readonly type: 'stored'; readonly key: string; readonly text: string }
  | { readonly type: 'removed'; readonly key: string; readonly outcome: Outcome };

/** A {@link SyncMessage} as it is posted. */
type WireMessage =
  | Exclude<SyncMessage, { type: 'removed' }>
  | { readonly type: 'removed'; readonly key: string; readonly fate: Outcome };

/** The `BroadcastChannel` on which one owner's outboxes, in all tabs, tell each other of their changes to the store. */
export class SyncChannel {
  readonly #page: BrowserPage;
  readonly #name: string;
  /** Is open between `listen()` and `stop()`. */
  #port: ChannelPort | undefined;

  constructor(page: BrowserPage, outboxName: string) {
    this.#page = page;
    this.#name = `${outboxName}/news`;
  }

  listen(onMessage: (message: SyncMessage) => void): void {
    this.#port = this.#openPort();
    this.#port.onmessage = ({ data }): void => {
      if (isWireMessage(data)) onMessage(fromWire(data));
    };
  }

  stop(): void {
    this.#port?.close();
    this.#port = undefined;
  }

  /**
   * Also works after `stop()`, through a temporary port. A write can finish after the page has been hidden or the
   * outbox disposed, and the other tabs must still be told of it.
   */
  post(message: SyncMessage): void {
    const port = this.#port ?? this.#openPort();
    try {
      port.postMessage(toWire(message));
    } catch {
      // A custom codec has decoded a result that cannot be cloned, so the removal is posted without the result.
      port.postMessage({ ...toWire(message), fate: { kind: 'answered' } });
    }
    if (port !== this.#port) port.close();
  }

  #openPort(): ChannelPort {
    return new this.#page.Channel(this.#name);
  }
}

function toWire(message: SyncMessage): WireMessage {
  return message.type === 'removed' ? { type: 'removed', key: message.key, fate: message.outcome } : message;
}

function fromWire(message: WireMessage): SyncMessage {
  return message.type === 'removed' ? { type: 'removed', key: message.key, outcome: message.fate } : message;
}

function isWireMessage(data: unknown): data is WireMessage {
  if (!isRecord(data)) return false;
  if (typeof data.key !== 'string') return data.type === 'storing' || data.type === 'started';
  if (data.type === 'unsettled') return true;
  if (data.type === 'stored') return typeof data.text === 'string';
  return data.type === 'removed' && isRecord(data.fate);
}
