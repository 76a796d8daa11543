import { skip } from 'rxjs';
import { check, isRecord, toError } from '../support/checks.js';
import type { Operation, OperationState } from './types.js';

/** An error as plain data, fit for a store. */
export interface PlainError {
  /** Such as `RpcError`. */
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

/** What {@link toRedux} makes of a set of named operations. */
export interface ReduxBinding<
  Operations extends Record<string, Omit<Operation, 'trigger'> & { trigger(...payload: never): void }>,
> {
  /** Action creators, by operation. Each has its `type`, as Redux Toolkit's `addCase` needs. */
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
  /** Runs the operations for their actions, and dispatches each change of their state. */
  readonly middleware: (store: {
    dispatch(action: ReduxAction): unknown;
  }) => (next: (action: unknown) => unknown) => (action: unknown) => unknown;
}

/**
 * Binds operations to a Redux store, without depending on Redux. The action types are `name/trigger`, `name/reset` and
 * `name/changed`. The state is plain and serialisable, provided that the jobs' data is.
 */
export function toRedux<
  Operations extends Record<string, Omit<Operation, 'trigger'> & { trigger(...payload: never): void }>,
>(operations: Operations): ReduxBinding<Operations> {
  const entries = Object.entries<Operation>(operations as Record<string, Operation>);
  for (const [name, operation] of entries) check(operation?.state$, name, 'from createOperation');
  const byName = (make: (name: string, operation: Operation) => unknown): unknown =>
    Object.fromEntries(entries.map(([name, operation]) => [name, make(name, operation)]));
  const commands = new Map<unknown, (payload: unknown) => void>();
  for (const [name, operation] of entries) {
    commands.set(`${name}/trigger`, (payload) => operation.trigger(payload));
    commands.set(`${name}/reset`, (afterMs) => operation.reset(Number(afterMs ?? 0)));
  }

  const middleware: ReduxBinding<Operations>['middleware'] = (store) => {
    // The first state is already the reducer's initial one, and Redux forbids a dispatch while it sets middleware up.
    for (const [name, { state$ }] of entries) {
      state$
        .pipe(skip(1))
        .subscribe((state) => store.dispatch({ type: `${name}/changed`, payload: toPlainState(state) }));
    }
    return (next) => (action) => {
      const result = next(action);
      if (isRecord(action)) commands.get(action.type)?.(action.payload);
      return result;
    };
  };
  // `Object.fromEntries` cannot tell the compiler which names it has made.
  return {
    middleware,
    actions: byName((name) => ({
      trigger: createActionCreator(`${name}/trigger`),
      reset: createActionCreator(`${name}/reset`),
    })),
    reducers: byName((name, operation) => {
      return (state: unknown, { type, payload }: ReduxAction) =>
        type === `${name}/changed` ? payload : (state ?? toPlainState(operation.state));
    }),
  } as ReduxBinding<Operations>;
}

function createActionCreator(type: string): (payload: unknown) => ReduxAction {
  return Object.assign((payload: unknown) => ({ type, payload }), { type });
}

function toPlainState(state: OperationState<unknown>): OperationState<unknown, PlainError> {
  if (!state.isFail && !state.isRetrying) return { ...state, error: undefined };
  const { name, message } = toError(state.error);
  const { code, data }: Record<string, unknown> = isRecord(state.error) ? state.error : {};
  const error = {
    name,
    message,
    ...((typeof code === 'string' || typeof code === 'number') && { code }),
    ...(name === 'RpcError' && data !== undefined && { data }),
  };
  return { ...state, error };
}
