import type { WebSocketConnector } from 'rx-socket-connector';

/**
 * Puts a suite under fake time. Pass each connector through the result: it is disposed after the test, which fails if
 * a timer is left. `check` runs before that.
 */
export function underFakeTime(check = async () => undefined as void) {
  const connectors: WebSocketConnector[] = [];
  beforeEach(() => void jest.useFakeTimers());
  afterEach(async () => {
    const checked = check();
    await checked.catch(() => undefined);
    await Promise.all(connectors.splice(0).map((connector) => connector.disposeAsync()));
    await jest.advanceTimersByTimeAsync(1);
    const left = jest.getTimerCount();
    jest.useRealTimers();
    await checked;
    expect(left).toBe(0);
  });
  return <T extends WebSocketConnector>(connector: T) => (connectors.push(connector), connector);
}

/** Lets fake time pass, and every promise settle that can. */
export function pass(ms = 0) {
  return jest.advanceTimersByTimeAsync(ms);
}

export function after<T>(ms: number, value: T) {
  return new Promise<T>((resolve) => setTimeout(resolve, ms, value));
}
