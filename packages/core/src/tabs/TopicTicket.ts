import { SendHandle, type Socket } from '../connector/index.js';
import type { TopicInfo } from './protocol.js';

/** Goes with a topic's message through the codec, so that the leader learns what the frame is. */
export class TopicTicket extends SendHandle {
  readonly step: TopicInfo;

  constructor(socket: Socket, step: TopicInfo) {
    super(socket);
    this.step = step;
  }
}
