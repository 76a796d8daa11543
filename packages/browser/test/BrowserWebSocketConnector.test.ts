import { backoff } from 'rx-socket-connector';
import { BrowserWebSocketConnector } from 'rx-socket-connector/browser';
import { firstValueFrom } from 'rxjs';
import { failureOf } from '../../../test/support/waiting.js';

describe('with no window or WebSocket', () => {
  const { WebSocket } = globalThis;
  beforeAll(() => Object.assign(globalThis, { WebSocket: undefined }));
  afterAll(() => Object.assign(globalThis, { WebSocket }));

  test.each(['/feed', 'wss://127.0.0.1/feed'])(
    '%s throws nothing until connect(), whose error says what to do',
    async (url) => {
      const connector = new BrowserWebSocketConnector(() => url, { reconnectAfterMs: backoff() });
      await expect(connector.connect()).rejects.toThrow('pass WebSocketCtor, or use rx-socket-connector/node');
    },
  );
});

test("a WebSocket constructor's throw is a failed attempt, retried and rid of its query", async () => {
  const WebSocketCtor = jest.fn((url: string) => {
    throw new DOMException(`An insecure connection to '${url}' may not be initiated`, 'SecurityError');
  });
  const options = {
    WebSocketCtor,
    params: { token: 'hunter22' },
    reconnectAfterMs: backoff({ initialMs: 1, attempts: 1 }),
  };
  const error = await failureOf(new BrowserWebSocketConnector('ws://127.0.0.1/', options).connect());
  expect(error.message).toBe("Could not connect: An insecure connection to 'ws://127.0.0.1/…' may not be initiated");
  expect(error.cause.name).toBe('SecurityError');
  expect(error.cause.stack).not.toContain('hunter22');
  expect(WebSocketCtor).toHaveBeenCalledTimes(2);
});

/** As React Native's, it has no `bufferedAmount`. */
function fakeSockets() {
  const sockets: any[] = [];
  const WebSocketCtor: any = jest.fn(() => sockets[sockets.push({ readyState: 1, send: jest.fn(), close() {} }) - 1]);
  const connector = new BrowserWebSocketConnector('ws://127.0.0.1/', { WebSocketCtor });
  const failure = failureOf(firstValueFrom(connector.message$));
  sockets[0].onopen();
  return { connector, socket: sockets[0], failure };
}

test('an error gives way to the close code that follows it, and is the cause if none does', async () => {
  const [closed, silent] = [fakeSockets(), fakeSockets()];
  for (const { socket } of [closed, silent]) socket.onerror({ error: new Error('reset') });
  closed.socket.onclose({ code: 4001, reason: 'expired' });
  expect([await closed.failure, await silent.failure]).toMatchObject([
    { closeCode: 4001 },
    { closeCode: 1006, cause: { message: 'reset' } },
  ]);
});

test('a socket with no bufferedAmount is never backed up', async () => {
  const { connector, socket } = fakeSockets();
  for (const frame of 'abc') void connector.send(frame);
  expect(socket.send).toHaveBeenCalledTimes(3);
  socket.onclose({ code: 1000, reason: '' });
});

test('headers are refused, and not dropped in silence', () => {
  expect(() => new BrowserWebSocketConnector('/', { headers: { a: 'b' } })).toThrow('Browsers cannot send headers');
});
