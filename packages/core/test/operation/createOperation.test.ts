import { configureStore, createReducer } from '@reduxjs/toolkit';
import { createOperation, RpcError, toRedux } from 'rx-socket-connector';
import { concat, EMPTY, of, Subject, throwError } from 'rxjs';
import { after, pass } from '../../../../test/support/fakeTime.js';
import { never, withMocks } from '../../../../test/support/pair.js';
import { record } from '../../../../test/support/waiting.js';

const { pair } = withMocks();
const story = (states: any[]) => states.map(({ status, data }) => (data === undefined ? status : `${status} ${data}`));

test('it goes from idle through loading to success, with flags to match', async () => {
  const operation = createOperation(async (n: number) => n * 2);
  const states = record(operation.state$);
  operation.trigger(21);
  await pass();
  expect(story(states.values)).toEqual(['idle', 'loading', 'success 42']);
  const flags = { isIdle: false, isLoading: false, isRetrying: false, isSuccess: true, isFail: false };
  expect(operation.state).toEqual({ status: 'success', ...flags, data: 42, error: undefined, retryAttempt: 0 });
});

test('the newest trigger wins, and aborts the one before', async () => {
  const signals: AbortSignal[] = [];
  const operation = createOperation((ms: number, { signal }) => (signals.push(signal), after(ms, ms)));
  const states = record(operation.state$);
  operation.trigger(100);
  operation.trigger(10);
  await pass(100);
  operation.dispose();
  operation.trigger(1);
  expect(story(states.values)).toEqual(['idle', 'loading', 'loading', 'success 10']);
  expect([signals.map(({ aborted }) => aborted), states.completed]).toEqual([[true, false], true]);
});

test.each([
  [{ times: 4, every: 100, max: 500, jitter: false }, [0, 100, 300, 700, 1200]],
  [{ times: 2, exponential: false, jitter: false }, [0, 1000, 2000]],
  [{ times: 2 }, [0, 250, 750]],
  [{}, [0]],
])('retry %j tries at %j, and then fails', async (retry, times) => {
  const random = jest.spyOn(Math, 'random').mockReturnValue(0.25);
  const [start, tries] = [Date.now(), [] as number[]];
  const operation = createOperation(
    (): never => {
      throw tries.push(Date.now() - start);
    },
    { retry },
  );
  const states = record(operation.state$);
  operation.trigger();
  await pass(10_000);
  random.mockRestore();
  expect(tries).toEqual(times);
  expect(states.values.filter(({ isRetrying }) => isRetrying).map(({ retryAttempt }) => retryAttempt)).toEqual(
    [...times.keys()].slice(1),
  );
  expect(operation.state).toMatchObject({ isFail: true, error: times.length, retryAttempt: times.length - 1 });
});

test('polls never overlap, keep the last data, outlast a failure, and end with a reset', async () => {
  let runs = 0;
  const operation = createOperation(() => after(300, ++runs).then((n) => (n === 2 ? Promise.reject(n) : n)), {
    pollEvery: 100,
  });
  const states = record(operation.state$);
  operation.trigger();
  await pass(1100);
  operation.reset();
  await pass(1000);
  expect(story(states.values)).toEqual([
    'idle',
    'loading',
    'success 1',
    'loading 1',
    'fail 1',
    'loading 1',
    'success 3',
    'idle',
  ]);
});

test('a reset can wait, and a trigger calls it off', async () => {
  const operation = createOperation(async () => 1);
  operation.trigger();
  operation.reset(100);
  await pass(99);
  expect(operation.state.status).toBe('success');
  await pass(1);
  expect(operation.state.status).toBe('idle');
  operation.reset(100);
  operation.trigger();
  await pass(100);
  expect(operation.state.status).toBe('success');
});

test('an Observable that ends with no value is a success, not an endless load', () => {
  const operation = createOperation(() => EMPTY);
  operation.trigger();
  expect(operation.state.status).toBe('success');
});

test('a subscriber may trigger, and all see one order', async () => {
  const operation = createOperation(async (n: number) => n);
  operation.state$.subscribe(({ data }) => data === 1 && operation.trigger(2));
  const states = record(operation.state$);
  operation.trigger(1);
  await pass();
  expect(story(states.values)).toEqual(['idle', 'loading', 'success 1', 'loading', 'success 2']);
});

test('over call$ and streams, each value is a success and a reset reaches the server', async () => {
  const ticks = new Subject();
  const signals: AbortSignal[] = [];
  const { peer } = pair((server) => {
    server.performStream('ticks', () => ticks);
    server.perform('wait', (_: unknown, { signal }) => (signals.push(signal), never()));
  });
  const operations = [createOperation(() => peer.stream('ticks')), createOperation(() => peer.call$('wait'))];
  const states = record(operations[0].state$);
  for (const operation of operations) operation.trigger();
  await pass();
  for (const n of [1, 2]) ticks.next(n);
  await pass();
  for (const operation of operations) operation.reset();
  await pass();
  expect(story(states.values)).toEqual(['idle', 'loading', 'success 1', 'success 2', 'idle']);
  expect([ticks.observed, signals[0].aborted]).toEqual([false, true]);
});

test('emissions run inside the zone, and timers outside', async () => {
  const zone = { run: jest.fn((task) => task()), runOutsideAngular: jest.fn((task) => task()) };
  using operation = createOperation(async () => 1, { zone, pollEvery: 100 });
  record(operation.state$);
  operation.trigger();
  await pass();
  expect([zone.run.mock.calls.length, zone.runOutsideAngular.mock.calls.length]).toEqual([2, 1]);
});

test("Redux Toolkit's addCase takes the action creators", () => {
  const { trigger, reset } = toRedux({ users: createOperation(async () => 0) }).actions.users;
  const count = createReducer(0, (builder) => builder.addCase(trigger, (n) => n + 1).addCase(reset, () => 0));
  expect([count(5, trigger(undefined)), count(5, reset())]).toEqual([6, 0]);
});

test('a job that recovers has all its retries again', async () => {
  let runs = 0;
  const job = () =>
    concat(
      ++runs < 6 ? of(runs) : EMPTY,
      throwError(() => new Error('drop')),
    );
  const operation = createOperation(job, { retry: { times: 2, every: 5, jitter: false } });
  operation.trigger();
  await pass(1000);
  expect([runs, operation.state]).toMatchObject([7, { isFail: true, data: 5, retryAttempt: 2 }]);
});

test.each([{ pollEvery: 0 }, { retry: { times: -1 } }, { retry: { every: NaN } }, { retry: 3 }])(
  '%j is refused',
  (options: any) => {
    expect(() => createOperation(never, options)).toThrow(Object.keys(options)[0]);
  },
);

test('toRedux drives a Redux Toolkit store, and passes its serialisability check', async () => {
  const complaints = jest.spyOn(console, 'error');
  const users = createOperation(async (team: string) =>
    team ? [team] : Promise.reject(new RpcError(4, 'No team', { hint: 1 })),
  );
  const { actions, reducers, middleware } = toRedux({ users, other: createOperation(never) });
  const store = configureStore({ reducer: reducers, middleware: (defaults) => defaults().concat(middleware) });

  store.dispatch(actions.users.trigger('red'));
  expect(store.getState()).toMatchObject({ users: { isLoading: true }, other: { isIdle: true } });
  await pass();
  expect(store.getState().users.data).toEqual(['red']);
  store.dispatch(actions.users.trigger(''));
  await pass();
  expect(store.getState().users.error).toStrictEqual({
    name: 'RpcError',
    message: 'No team',
    code: 4,
    data: { hint: 1 },
  });
  store.dispatch(actions.users.reset(50));
  await pass(50);
  expect(store.getState().users.status).toBe('idle');
  expect(complaints).not.toHaveBeenCalled();
  complaints.mockRestore();
});
