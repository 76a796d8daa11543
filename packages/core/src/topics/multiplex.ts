import { Observable } from 'rxjs';
import { type ChannelSource, toChannel } from '../channel/index.js';
import { type Link, linkOf, type Relay, relayOf } from '../connector/index.js';
import type { RequestId } from '../requests/index.js';
import { check, checkCallbacks, checkNumber } from '../support/checks.js';
import { JoinTopicRegistry } from './JoinTopicRegistry.js';
import { SimpleTopicRegistry } from './SimpleTopicRegistry.js';
import type { TopicRegistry } from './TopicRegistry.js';
import type { JoinOptions, Multiplexer, MultiplexOptions } from './types.js';

/** A relay that has its own way to tell the server of plain topics. */
export interface TopicRelay extends Relay {
  topicsOn<Out, In, Key>(link: Link<Out, In>, options: MultiplexOptions<Out, In, Key>): TopicRegistry<Out, In, Key>;
}

/**
 * Splits a channel into topics that are joined and left in the server's own way. Nothing that comes during a join is
 * missed. Over a connector, a topic joins again on each new socket, and errors when the socket is lost for good.
 */
export function multiplex<Out = unknown, In = unknown, Params = string>(
  source: ChannelSource<Out, In>,
  options: JoinOptions<Out, In, Params>,
): Multiplexer<Params, In, RequestId>;
/**
 * Splits a channel into topics, routed by map lookup. Each socket's server is told exactly the topics that are wanted
 * now. Over a connector, a topic rides out reconnects, and errors when the socket is lost for good.
 */
export function multiplex<Out = unknown, In = unknown, Key = string>(
  source: ChannelSource<Out, In>,
  options: MultiplexOptions<Out, In, Key>,
): Multiplexer<Key, In>;
export function multiplex<Out, In, Name>(
  source: ChannelSource<Out, In>,
  options: MultiplexOptions<Out, In, Name> | JoinOptions<Out, In, Name>,
): Multiplexer<Name, In, unknown> {
  const channel = toChannel(source);
  check(typeof options?.key === 'function', 'key', 'a function');
  checkCallbacks(options, 'subscribe', 'unsubscribe', 'end');
  check(checkNumber('replay', options.replay ?? 0, 0, true) < Infinity, 'replay', 'finite');
  const topics = topicsOn(linkOf(channel), options);
  return Object.assign((name: Name) => new Observable<In>((subscriber) => topics.subscribe(name, subscriber)), {
    joined: (name: Name) => new Promise((resolve, reject) => topics.awaitJoin(name, { resolve, reject })),
  });
}

function topicsOn<Out, In, Name>(
  link: Link<Out, In>,
  options: MultiplexOptions<Out, In, Name> | JoinOptions<Out, In, Name>,
): TopicRegistry<Out, In, Name> {
  const relay: Partial<TopicRelay> | undefined = relayOf(link);
  if (!joins<Out, In, Name>(options)) return relay?.topicsOn?.(link, options) ?? new SimpleTopicRegistry(link, options);
  relay?.refuse?.('join');
  return new JoinTopicRegistry(link, options);
}

function joins<Out, In, Name>(options: {
  readonly key: unknown;
  readonly join?: unknown;
  readonly leave?: unknown;
}): options is JoinOptions<Out, In, Name> {
  return options.join !== undefined || options.leave !== undefined;
}
