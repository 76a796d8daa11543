import { InjectionToken } from '@angular/core';
import type { Provider, WebSocketConnector } from 'rx-socket-connector';
import type { SocketOptions } from './provideSocket.js';

/** The URL and options that the app passed to `provideSocket`. */
export interface SocketConfig {
  readonly url: Provider<string | URL>;
  readonly options: SocketOptions | (() => SocketOptions);
}

/** Creates the mock that replaces the connector in a test. */
export type MockFactory = (url: SocketConfig['url'], options: SocketOptions) => WebSocketConnector;

/**
 * The injection tokens for one socket. The config and the mock factory have separate tokens, so that `provideSocket`
 * and `provideSocketTesting` can be listed in either order.
 */
export interface SocketTokens {
  readonly connector: InjectionToken<WebSocketConnector>;
  readonly config: InjectionToken<SocketConfig>;
  readonly mockFactory: InjectionToken<MockFactory>;
}

/** The stored form of `SocketTokens`. Other releases of this package may read it, so its names must not change. */
interface StoredTokens {
  readonly connector: SocketTokens['connector'];
  readonly recipe: SocketTokens['config'];
  readonly standIn: SocketTokens['mockFactory'];
}

/**
 * Returns the tokens for the socket that `token` identifies, or for the default socket.
 *
 * Each CommonJS entry point has its own copy of this module, and all copies must use the same tokens. So the tokens are
 * stored under a registered symbol on an object that the copies share: the user's token, or the `InjectionToken` class.
 */
export function tokensOf(token: InjectionToken<WebSocketConnector> | undefined): SocketTokens {
  if (token !== undefined && !(token instanceof InjectionToken)) throw new TypeError('token must be an InjectionToken');
  const owner: object = token ?? InjectionToken;
  const key = Symbol.for('rx-socket-connector.tokens');
  if (!Object.hasOwn(owner, key)) {
    const value: StoredTokens = {
      connector: token ?? new InjectionToken('WebSocketConnector: add provideSocket() to the providers'),
      recipe: new InjectionToken('socket config'),
      standIn: new InjectionToken('socket mock factory'),
    };
    Object.defineProperty(owner, key, { value });
  }
  const stored = Reflect.get(owner, key) as StoredTokens;
  return { connector: stored.connector, config: stored.recipe, mockFactory: stored.standIn };
}
