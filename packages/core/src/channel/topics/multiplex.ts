import { Observable } from 'rxjs';
import { linkOf } from '../../connector/index.js';
import { check, checkCallbacks, checkNumber } from '../../support/checks.js';
import { type ChannelSource, toChannel } from '../createChannel.js';
import { type MultiplexOptions, Topics } from './Topics.js';

/**
 * Splits a channel into topics, routed by map lookup. Each socket's server is told exactly the topics that are wanted
 * now. Over a connector, a topic rides out reconnects, and errors when the socket is lost for good.
 */
export function multiplex<Out = unknown, In = unknown, Key = string>(
  source: ChannelSource<Out, In>,
  options: MultiplexOptions<Out, In, Key>,
): (key: Key) => Observable<In> {
  const channel = toChannel(source);
  check(typeof options?.key === 'function', 'key', 'a function');
  checkCallbacks(options, 'subscribe', 'unsubscribe');
  check(checkNumber('replay', options.replay ?? 0, 0, true) < Infinity, 'replay', 'finite');
  const topics = new Topics(linkOf(channel), { ...options });
  return (key) => new Observable((subscriber) => topics.join(key, subscriber));
}
