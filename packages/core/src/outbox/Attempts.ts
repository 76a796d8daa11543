import type { MessageLink, Socket } from '../connector/index.js';
import { type AttemptOutcome, AttemptSender, type PeerOptions } from '../rpc/index.js';
import type { Entry } from './format.js';

/** Beyond this, the oldest attempt is abandoned. It bounds memory if the server never answers. */
const MAX_UNANSWERED = 16;

/** The sends that have not been answered. There can be several, because a send that has timed out is still awaited. */
export class Attempts {
  readonly #channel: MessageLink<unknown, unknown>;
  readonly #prepareFor: (entry: Entry) => PeerOptions['prepare'];
  /** The entry id of each attempt, oldest first. */
  readonly #unanswered = new Map<AttemptSender, string>();

  constructor(channel: MessageLink<unknown, unknown>, prepareFor: (entry: Entry) => PeerOptions['prepare']) {
    this.#channel = channel;
    this.#prepareFor = prepareFor;
  }

  /** `attempt` counts from 1, and sets the minimum delay after a "try again". */
  async send(socket: Socket, entry: Entry, attempt: number): Promise<AttemptOutcome> {
    const { id, messageId, method, params } = entry;
    const [oldest] = this.#unanswered.keys();
    if (oldest && this.#unanswered.size >= MAX_UNANSWERED) oldest.abandon();
    const sender = new AttemptSender(this.#channel, { prepare: this.#prepareFor(entry) });
    this.#unanswered.set(sender, id);
    try {
      return await sender.send(socket, messageId, method, params, attempt);
    } finally {
      this.#unanswered.delete(sender);
      sender.dispose();
    }
  }

  /** Ends the attempts for an entry with a `DISPOSED` error. No cancel is sent. */
  abandon(id: string): void {
    for (const [sender, attemptId] of this.#unanswered) if (attemptId === id) sender.abandon();
  }

  abandonAll(): void {
    for (const sender of this.#unanswered.keys()) sender.abandon();
  }
}
