import { skip } from 'rxjs';
import { check, isRecord, toError } from '../support/checks.js';
import type { Operation, OperationState } from './types.js';

/** An error as plain, serialisable data, which a Redux store can hold. */
export interface PlainError {
  /** The error's name, such as `RpcError`. */
  readonly name: string;
  /** The error's message. */
  readonly message: string;
  /** The code of a `SocketError` or `RpcError`. */
  readonly code?: string | number;
  /** The data of an `RpcError`. */
  readonly data?: unknown;
}

/** A Redux action. */
export type ReduxAction<Payload = unknown> = { type: string; payload?: Payload };

/** The action creators, reducers and middleware that {@link toRedux} returns. */
export interface ReduxBinding<
  Operations extends Record<string, Omit<Operation, 'trigger'> & { trigger(...payload: never): void }>,
> {
  /** Action creators, by operation name. Each has a `type` property, which Redux Toolkit's `addCase` needs. */
  readonly actions: {
    readonly [Name in keyof Operations]: {
      readonly trigger: ((...payload: Parameters<Operations[Name]['trigger']>) => ReduxAction) & {
        readonly type: string;
      };
      readonly reset: ((afterMs?: number) => ReduxAction<number>) & { readonly type: string };
    };
  };
  /** A reducer for each operation's state, by name. */
  readonly reducers: {
    readonly [Name in keyof Operations]: (
      state: OperationState<Operations[Name]['state']['data'], PlainError> | undefined,
      action: ReduxAction,
    ) => OperationState<Operations[Name]['state']['data'], PlainError>;
  };
  /** Passes `trigger` and `reset` actions to the operations, and dispatches each change of their state. */
  readonly middleware: (store: {
    dispatch(action: ReduxAction): unknown;
  }) => (next: (action: unknown) => unknown) => (action: unknown) => unknown;
}

type ActionCreator = ((payload: unknown) => ReduxAction) & { readonly type: string };
type Middleware = ReduxBinding<Record<string, Operation>>['middleware'];

/**
 * Binds operations to a Redux store, without depending on Redux. For an operation called `name`, the action types are
 * `name/trigger`, `name/reset` and `name/changed`. The state is plain and serialisable, if the jobs' data is.
 *
 * @example
 * ```ts
 * import { configureStore } from '@reduxjs/toolkit';
 * import { createOperation, toRedux } from 'rx-socket-connector';
 *
 * const users = createOperation(async (team: string): Promise<string[]> => (await fetch(`/teams/${team}`)).json());
 * const { actions, reducers, middleware } = toRedux({ users });
 * const store = configureStore({ reducer: reducers, middleware: (defaults) => defaults().concat(middleware) });
 *
 * store.dispatch(actions.users.trigger('red'));
 * console.log(store.getState().users.isLoading);
 * ```
 */
export function toRedux<
  Operations extends Record<string, Omit<Operation, 'trigger'> & { trigger(...payload: never): void }>,
>(operations: Operations): ReduxBinding<Operations> {
  const entries = Object.entries<Operation>(operations);
  for (const [name, operation] of entries) check(operation?.state$, name, 'an operation made by createOperation');
  const actions: unknown = Object.fromEntries(entries.map(([name]) => [name, createActions(name)]));
  const reducers: unknown = Object.fromEntries(entries.map(([name, each]) => [name, createReducer(name, each)]));
  // The compiler cannot follow the operations' names and types through `Object.fromEntries`.
  return { middleware: createMiddleware(entries), actions, reducers } as ReduxBinding<Operations>;
}

function createActions(name: string): Record<'trigger' | 'reset', ActionCreator> {
  return { trigger: createActionCreator(`${name}/trigger`), reset: createActionCreator(`${name}/reset`) };
}

function createActionCreator(type: string): ActionCreator {
  return Object.assign((payload: unknown) => ({ type, payload }), { type });
}

function createReducer(name: string, operation: Operation): (state: unknown, action: ReduxAction) => unknown {
  return (state, { type, payload }) =>
    type === `${name}/changed` ? payload : (state ?? toPlainState(operation.state));
}

function createMiddleware(entries: readonly [name: string, operation: Operation][]): Middleware {
  const handlersByType = new Map<unknown, (payload: unknown) => void>();
  for (const [name, operation] of entries) {
    handlersByType.set(`${name}/trigger`, (payload) => operation.trigger(payload));
    handlersByType.set(`${name}/reset`, (afterMs) => operation.reset(Number(afterMs ?? 0)));
  }
  return (store) => {
    // The current state is skipped. The reducer starts with it, and Redux forbids a dispatch during middleware setup.
    for (const [name, { state$ }] of entries) {
      state$
        .pipe(skip(1))
        .subscribe((state) => store.dispatch({ type: `${name}/changed`, payload: toPlainState(state) }));
    }
    return (next) => (action) => {
      const result = next(action);
      if (isRecord(action)) handlersByType.get(action.type)?.(action.payload);
      return result;
    };
  };
}

function toPlainState(state: OperationState<unknown>): OperationState<unknown, PlainError> {
  const hasError = state.isFail || state.isRetrying;
  return { ...state, error: hasError ? toPlainError(state.error) : undefined };
}

function toPlainError(error: unknown): PlainError {
  const { name, message } = toError(error);
  const { code, data }: Record<string, unknown> = isRecord(error) ? error : {};
  const hasCode = typeof code === 'string' || typeof code === 'number';
  const hasData = name === 'RpcError' && data !== undefined;
  return { name, message, ...(hasCode && { code }), ...(hasData && { data }) };
}
