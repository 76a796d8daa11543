import { pass } from '../../../../test/support/fakeTime.js';
import { createPeer, never, withMocks } from '../../../../test/support/pair.js';
import { StalledMock } from '../../../../test/support/StalledMock.js';
import { failureOf, range } from '../../../../test/support/waiting.js';

const { own, scripted } = withMocks();
const jsonrpc = '2.0';
const nested = (levels: number, value: unknown) => range(levels).reduce((inner) => [inner], value);

test.each([
  [2 ** 20, 65_536],
  [undefined, 131_072],
])('a send buffer of %p bytes holds %d tiny messages', async (sendBufferBytes, limit) => {
  const mock = own(new StalledMock(undefined, { echo: false, sendBufferBytes }));
  const connection = await mock.connect();
  for (let n = 0; n < limit; n++) void connection.send('x');
  expect(await failureOf(connection.send('x'))).toMatchObject({
    code: 'BUFFER_FULL',
    message: `The send buffer is full (${limit} messages)`,
  });
  mock.flow();
  await pass();
  expect(mock.sent).toHaveLength(limit);
});

test('a request is refused if any of its members is nested too deeply', async () => {
  const { mock, ask } = scripted();
  createPeer<any, any>(mock).perform('ping', () => 'pong');
  expect(await ask({ jsonrpc, id: 1, method: 'ping', extra: nested(128, 0) })).toMatchObject([{ result: 'pong' }]);
  expect(await ask({ jsonrpc, id: 2, method: 'ping', extra: nested(129, 0) })).toMatchObject([
    { error: { code: -32600 } },
  ]);
});

test.each(['params', 'extra'])("the deepest level of a request's %s counts towards the 64 MiB", async (member) => {
  const { mock, ask } = scripted();
  createPeer<any, any>(mock).perform('hang', never);
  const request = (id: number) => ({ jsonrpc, id, method: 'hang', [member]: nested(128, 'x'.repeat(2 ** 23)) });
  for (const id of range(8)) expect(await ask(request(id))).toEqual([]);
  expect(await ask(request(8))).toMatchObject([{ error: { code: -32002 } }]);
});
