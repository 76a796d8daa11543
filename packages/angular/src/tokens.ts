import { InjectionToken } from '@angular/core';
import type { Provider, WebSocketConnector } from 'rx-socket-connector';
import type { SocketOptions } from './provideSocket.js';

/** How an app wants its socket. */
export interface Recipe {
  readonly url: Provider<string | URL>;
  readonly options: SocketOptions | (() => SocketOptions);
}

/** Makes the connector in a test. */
export type StandIn = (url: Recipe['url'], options: SocketOptions) => WebSocketConnector;

/** One socket's tokens. The recipe and the stand-in have their own, so that the order of providers does not matter. */
export interface Tokens {
  readonly connector: InjectionToken<WebSocketConnector>;
  readonly recipe: InjectionToken<Recipe>;
  readonly standIn: InjectionToken<StandIn>;
}

/** They are kept under a registered symbol, and not in module state, because each CJS entry has its own copy of this. */
export function tokensOf(token: InjectionToken<WebSocketConnector> | undefined): Tokens {
  if (token !== undefined && !(token instanceof InjectionToken)) throw new TypeError('token must be an InjectionToken');
  const owner: object = token ?? InjectionToken;
  const key = Symbol.for('rx-socket-connector.tokens');
  if (!Object.hasOwn(owner, key)) {
    const value: Tokens = {
      connector: token ?? new InjectionToken('WebSocketConnector: add provideSocket() to the providers'),
      recipe: new InjectionToken('socket recipe'),
      standIn: new InjectionToken('socket stand-in'),
    };
    Object.defineProperty(owner, key, { value });
  }
  return Reflect.get(owner, key) as Tokens;
}
