import type { Observable } from 'rxjs';
import { rejected } from '../../support/promises.js';
import type { Release } from '../../support/RefCount.js';
import { sharedInstance } from '../../support/sharedInstance.js';
import type { AbortOptions, MessageLink } from '../definitions/types.js';
import type { Link, MessageListener } from './Link.js';
import { LinkAdapter } from './LinkAdapter.js';
import type { LinkStateSource } from './LinkState.js';
import { fromPublicSend, type PendingSend } from './PendingSend.js';
import { sendHandleIn } from './SendHandle.js';

const LINK = 'internalLink';

/** Returns the {@link Link} of one of our connectors, connections or channels, or an adapter for any other object. */
export function linkOf<Out, In>(source: MessageLink<Out, In>): Link<Out, In> {
  return sharedInstance(source, LINK, () => new LinkAdapter(source));
}

/** Sets what {@link linkOf} returns for `source`. */
export function registerLink<Out, In>(source: MessageLink<Out, In>, link: Link<Out, In>): void {
  sharedInstance(source, LINK, () => link);
}

/** Implements `Link.write` by calling the public `send()`, so that a subclass's override or a test's spy sees it. */
export function writeThrough<Out>(source: MessageLink<Out, unknown>, data: Out, options?: AbortOptions): PendingSend {
  const cancelReason = sendHandleIn(options)?.cancelReason;
  return cancelReason ? rejected(cancelReason) : fromPublicSend(source.send(data, options));
}

/**
 * Implements `Link.listen` when a subclass or a test's spy has replaced the public `message$`. A socket opens only
 * after all earlier frames have been delivered, so each frame belongs to the most recent socket.
 */
export function listenThrough<In>(
  message$: Observable<In>,
  link: LinkStateSource,
  listener: MessageListener<In>,
): Release {
  const subscription = message$.subscribe({
    next: (message) => listener.next(message, link.linkState.socket),
    error: (error: unknown) => listener.error?.(error),
    complete: () => listener.complete?.(),
  });
  return () => subscription.unsubscribe();
}
