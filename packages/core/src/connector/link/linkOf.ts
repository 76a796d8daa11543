import type { Observable, Observer } from 'rxjs';
import { rejected } from '../../support/promises.js';
import type { Lifetime } from '../../support/Scope.js';
import { sharedInstance } from '../../support/sharedInstance.js';
import type { AbortOptions, MessageLink } from '../definitions/types.js';
import type { Link } from './Link.js';
import { LinkAdapter } from './LinkAdapter.js';
import type { LinkState, LinkStateSource } from './LinkState.js';
import { sendHandleIn } from './SendHandle.js';
import type { Socket } from './Socket.js';

/** The link that one of our own objects has offered, or else an adapter. */
export function linkOf<Out, In>(source: MessageLink<Out, In>): Link<Out, In> {
  return sharedInstance(source, 'link', () => new LinkAdapter(source));
}

export function registerLink<Out, In>(source: MessageLink<Out, In>, link: Link<Out, In>): void {
  sharedInstance(source, 'link', () => link);
}

/** The two halves of a lazy `message$`, so that a link can listen without holding the socket. */
export interface Lazy<In> extends Pick<Link<never, In>, 'listen' | 'hold' | 'connectIfNeeded'> {
  readonly message$: Observable<In>;
}

/** The link of a connector or connection. It goes through their public members, which a subclass may override. */
export class OwnLink<Out, In> implements Link<Out, In> {
  readonly #source: MessageLink<Out, In>;
  readonly #situations: LinkStateSource;
  readonly #lazy: Lazy<In> | undefined;

  constructor(source: MessageLink<Out, In>, situations: LinkStateSource, lazy?: Lazy<In>) {
    this.#source = source;
    this.#situations = situations;
    this.#lazy = lazy;
  }

  get linkState(): LinkState {
    return this.#situations.linkState;
  }

  get linkState$(): Observable<LinkState> {
    return this.#situations.linkState$;
  }

  /** A socket opens only when every earlier frame has been delivered, so a frame is always the latest one's. */
  get origin(): Socket | undefined {
    return this.linkState.latest;
  }

  listen(listener: Observer<In>, listening: Lifetime): void {
    if (this.#lazy?.message$ === this.#source.message$) return this.#lazy.listen(listener, listening);
    const subscription = this.#source.message$.subscribe(listener);
    listening.add(() => subscription.unsubscribe());
  }

  hold(holding: Lifetime): void {
    if (this.#lazy?.message$ === this.#source.message$) this.#lazy.hold(holding);
  }

  connectIfNeeded(): void {
    this.#lazy?.connectIfNeeded();
  }

  send(data: Out, options?: AbortOptions): Promise<void> {
    const expired = sendHandleIn(options)?.expired;
    return expired ? rejected(expired) : this.#source.send(data, options);
  }
}
