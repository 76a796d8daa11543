import { SendHandle, type Socket } from '../connector/index.js';
import type { TopicStep } from './notices.js';

/** Goes with a topic's message through the codec, so that the leader learns what the frame is. */
export class TopicTicket extends SendHandle {
  readonly step: TopicStep;

  constructor(socket: Socket, step: TopicStep) {
    super(socket);
    this.step = step;
  }
}
