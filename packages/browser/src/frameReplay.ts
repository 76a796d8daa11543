import type { WebSocketMessage } from 'rx-socket-connector';
import type { FrameNotice } from './controlMessages.js';

/** The bounds on what is kept. A far end that has said nothing by then is taken for an older one, which never will. */
const MOST_FRAMES = 10_000;
const MOST_LENGTH = 16 * 2 ** 20;

/**
 * One socket's frames, until the far end is known to listen. A browser drops what is posted to a worker with no
 * listener, so they are numbered and kept, and posted again when the far end opens.
 */
export class FirstFrames {
  readonly #post: (data: FrameNotice | WebSocketMessage) => void;
  readonly #run = Math.random();
  #kept: WebSocketMessage[] | undefined = [];
  #length = 0;

  constructor(post: (data: FrameNotice | WebSocketMessage) => void) {
    this.#post = post;
  }

  send(frame: WebSocketMessage): void {
    if (this.#kept?.length === MOST_FRAMES || this.#length > MOST_LENGTH) this.forget();
    if (!this.#kept) return this.#post(frame);
    this.#length += frame.length;
    this.#postNumbered(frame, this.#kept.push(frame));
  }

  repeat(): void {
    this.#kept?.forEach((frame, index) => this.#postNumbered(frame, index + 1));
    this.forget();
  }

  forget(): void {
    this.#kept = undefined;
  }

  #postNumbered(frame: WebSocketMessage, frameNumber: number): void {
    this.#post({ rxSocket: 'frame', run: this.#run, frame: frameNumber });
    this.#post(frame);
  }
}

/** The receiving side: of the numbered frames it takes each once, in order. */
export class FirstFramesFilter {
  static readonly #byPort = new WeakMap<object, FirstFramesFilter>();
  #run: number | undefined;
  #taken = 0;
  #highest = 0;
  #announced: number | undefined;

  /** It belongs to the port, or a connector that took the port over would take the same frames again. */
  static of(port: object): FirstFramesFilter {
    const filter = this.#byPort.get(port) ?? new FirstFramesFilter();
    this.#byPort.set(port, filter);
    return filter;
  }

  announced({ run, frame }: FrameNotice): void {
    if (run !== this.#run) this.#taken = this.#highest = 0;
    this.#run = run;
    this.#announced = frame;
    this.#highest = Math.max(this.#highest, frame);
  }

  /** Call once for each frame. `onGap` hears if the sender has gone on without repeating what was missed. */
  admits(onGap: () => void): boolean {
    const frame = this.#announced;
    this.#announced = undefined;
    if (frame !== undefined && frame !== this.#taken + 1) return false;
    if (frame === undefined && this.#taken < this.#highest) onGap();
    this.#taken = frame ?? this.#highest;
    return true;
  }
}
