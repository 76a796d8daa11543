import type { Observable, Observer } from 'rxjs';
import { rejected } from '../../support/promises.js';
import type { Lifetime } from '../../support/Scope.js';
import { shared } from '../../support/shared.js';
import type { AbortOptions, MessageLink } from '../definitions/types.js';
import { BareLink } from './BareLink.js';
import type { Link } from './Link.js';
import type { Situation, Situations } from './Situation.js';
import type { Socket } from './Socket.js';
import { ticketIn } from './Ticket.js';

/** The link that one of our own objects has offered, or else an adapter. */
export function linkOf<Out, In>(source: MessageLink<Out, In>): Link<Out, In> {
  return shared(source, 'link', () => new BareLink(source));
}

export function offerLink<Out, In>(source: MessageLink<Out, In>, link: Link<Out, In>): void {
  shared(source, 'link', () => link);
}

/** The two halves of a lazy `message$`, so that a link can listen without holding the socket. */
export interface Lazy<In> extends Pick<Link<never, In>, 'listen' | 'hold' | 'demand'> {
  readonly message$: Observable<In>;
}

/** The link of a connector or connection. It goes through their public members, which a subclass may override. */
export class OwnLink<Out, In> implements Link<Out, In> {
  readonly #source: MessageLink<Out, In>;
  readonly #situations: Situations;
  readonly #lazy: Lazy<In> | undefined;

  constructor(source: MessageLink<Out, In>, situations: Situations, lazy?: Lazy<In>) {
    this.#source = source;
    this.#situations = situations;
    this.#lazy = lazy;
  }

  get now(): Situation {
    return this.#situations.now;
  }

  get situation$(): Observable<Situation> {
    return this.#situations.situation$;
  }

  /** A socket opens only when every earlier frame has been delivered, so a frame is always the latest one's. */
  get origin(): Socket | undefined {
    return this.now.latest;
  }

  listen(listener: Observer<In>, listening: Lifetime): void {
    if (this.#lazy?.message$ === this.#source.message$) return this.#lazy.listen(listener, listening);
    const subscription = this.#source.message$.subscribe(listener);
    listening.add(() => subscription.unsubscribe());
  }

  hold(holding: Lifetime): void {
    if (this.#lazy?.message$ === this.#source.message$) this.#lazy.hold(holding);
  }

  demand(): void {
    this.#lazy?.demand();
  }

  send(data: Out, options?: AbortOptions): Promise<void> {
    const expired = ticketIn(options)?.expired;
    return expired ? rejected(expired) : this.#source.send(data, options);
  }
}
