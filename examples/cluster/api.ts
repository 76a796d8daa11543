// What the chat's servers and clients agree on.
import { z } from 'zod';

export const chatMessage = z.object({ from: z.string().min(1).max(64), text: z.string().max(4096) });

export type ChatMessage = z.infer<typeof chatMessage>;

export interface ChatApi {
  /** Answers with the message's cursor. Use `enqueue`. */
  post: { request: ChatMessage; response: string };
  /** All the history that is kept, and then each new message. Use `resume`. */
  follow: { request: []; stream: ChatMessage };
}

/** The error code for a cursor that the history no longer holds. */
export const HISTORY_GONE = 410;
