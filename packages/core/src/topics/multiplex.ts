import { Observable } from 'rxjs';
import { type ChannelSource, toChannel } from '../channel/index.js';
import { type ConnectorHooks, type Link, linkOf } from '../connector/index.js';
import type { RequestId } from '../requests/index.js';
import { check, checkCallbacks, checkNumber } from '../support/checks.js';
import { JoinTopicRegistry } from './JoinTopicRegistry.js';
import { SimpleTopicRegistry } from './SimpleTopicRegistry.js';
import type { TopicRegistry } from './TopicRegistry.js';
import type { JoinOptions, Multiplexer, MultiplexOptions } from './types.js';

/** A connector can set this hook to take over how topics with `subscribe` and `unsubscribe` are managed. */
export interface TopicHooks extends ConnectorHooks {
  createTopicRegistry?<Out, In, Key>(
    link: Link<Out, In>,
    options: MultiplexOptions<Out, In, Key>,
  ): TopicRegistry<Out, In, Key>;
}

/**
 * Splits a channel into topics, for a server that acknowledges a subscription or assigns it a key. Messages that arrive
 * during a join are kept for the topic. Over a connector, each topic joins again on every new socket, and errors if the
 * retry policy gives up.
 *
 * @example
 * ```ts
 * import { createRequester, multiplex } from 'rx-socket-connector';
 * import { BrowserWebSocketConnector } from 'rx-socket-connector/browser';
 *
 * type Message = { id?: number; feed: string };
 * const connector = new BrowserWebSocketConnector('/feed');
 * const request = createRequester<object, Message>(connector, { replyTo: (message) => message.id });
 * const prices = multiplex<object, Message>(connector, {
 *   key: (message) => message.id === undefined && message.feed,
 *   join: async (symbol, { listen }) => listen((await request((id) => ({ id, subscribe: symbol }))).feed),
 *   leave: (_symbol, { key, send }) => send({ unsubscribe: key }),
 * });
 * prices('BTC').subscribe((message) => console.log(message));
 * ```
 */
export function multiplex<Out = unknown, In = unknown, Params = string>(
  source: ChannelSource<Out, In>,
  options: JoinOptions<Out, In, Params>,
): Multiplexer<Params, In, RequestId>;
/**
 * Splits a channel into topics. A topic's first subscriber sends the `subscribe` message, and its last sends
 * `unsubscribe`. Over a connector, each topic subscribes again on every new socket, and errors if the retry policy
 * gives up.
 *
 * @example
 * ```ts
 * import { multiplex } from 'rx-socket-connector';
 * import { BrowserWebSocketConnector } from 'rx-socket-connector/browser';
 *
 * const prices = multiplex<object, { symbol: string; price: number }>(new BrowserWebSocketConnector('/feed'), {
 *   key: (message) => message.symbol,
 *   subscribe: (symbol) => ({ subscribe: symbol }),
 *   unsubscribe: (symbol) => ({ unsubscribe: symbol }),
 * });
 * prices('BTC').subscribe(({ price }) => console.log(price));
 * ```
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
  const registry = createRegistry(linkOf(channel), options);
  return Object.assign((name: Name) => new Observable<In>((subscriber) => registry.subscribe(name, subscriber)), {
    joined: (name: Name) => new Promise((resolve, reject) => registry.waitUntilJoined(name, { resolve, reject })),
  });
}

function createRegistry<Out, In, Name>(
  link: Link<Out, In>,
  options: MultiplexOptions<Out, In, Name> | JoinOptions<Out, In, Name>,
): TopicRegistry<Out, In, Name> {
  const hooks: TopicHooks = link.hooks;
  if (!usesJoin<Out, In, Name>(options)) {
    return hooks.createTopicRegistry?.(link, options) ?? new SimpleTopicRegistry(link, options);
  }
  hooks.requireExclusive?.('join');
  return new JoinTopicRegistry(link, options);
}

function usesJoin<Out, In, Name>(options: {
  readonly key: unknown;
  readonly join?: unknown;
  readonly leave?: unknown;
}): options is JoinOptions<Out, In, Name> {
  return options.join !== undefined || options.leave !== undefined;
}
