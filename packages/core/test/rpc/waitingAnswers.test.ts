import { from } from 'rxjs';
import { pass } from '../../../../test/support/fakeTime.js';
import { createPeer, withMocks } from '../../../../test/support/pair.js';
import { StalledMock } from '../../../../test/support/StalledMock.js';
import { range, track } from '../../../../test/support/waiting.js';

const { own } = withMocks();
const jsonrpc = '2.0';
const chunk = 'x'.repeat(600);

/** A server whose socket takes nothing until `flow()`, which returns all that was then sent. */
async function backedUpServer(sendBufferBytes = 1000) {
  const mock = own(new StalledMock(undefined, { echo: false, sendBufferBytes }));
  const peer = createPeer<any, any>(mock);
  peer.perform('text', async ([length]: any) => 'x'.repeat(length));
  peer.performStream('pulled', async function* () {
    yield* range(3).map(() => chunk);
  });
  peer.performStream('pushed', () => from(range(3).map(() => chunk)));
  await pass();
  const ask = async (id: unknown, method: string, params: unknown) => {
    mock.simulateMessage(JSON.stringify({ jsonrpc, id, method, params }));
    await pass();
  };
  const flow = async () => {
    mock.flow();
    await pass();
    return mock.sent.map((frame) => JSON.parse(frame as string));
  };
  return { mock, peer, ask, flow };
}

test('answers that together exceed sendBufferBytes wait, and are all sent in order', async () => {
  const { ask, flow } = await backedUpServer();
  const ids = [1, 'rpc.enqueue:1:a', 2, 'rpc.enqueue:2:b'];
  for (const id of ids) await ask(id, 'text', [600]);
  expect(await flow()).toEqual(ids.map((id) => ({ jsonrpc, id, result: chunk })));
});

test.each([
  ['pulled', undefined],
  ['pulled', 65_536],
  ['pushed', undefined],
  ['pushed', 65_536],
])('the items of %s streams wait too, with a pack size of %p', async (method, pack) => {
  const { ask, flow } = await backedUpServer();
  for (const id of range(5)) await ask(id, 'rpc.stream', { method, credit: 10, pack });
  const sent = await flow();
  for (const id of range(5)) {
    expect(sent.filter(({ params }) => params?.id === id).map(({ params }) => params.value)).toHaveLength(3);
    expect(sent.filter((message) => message.id === id)).toEqual([{ jsonrpc, id, result: null }]);
  }
});

test('waiting answers leave room for other messages, which sendBufferBytes still limits', async () => {
  const { peer, ask, flow } = await backedUpServer();
  for (const id of range(5)) await ask(id, 'text', [600]);
  const sends = range(2).map(() => track(peer.notify('news', [chunk])));
  await flow();
  expect(sends).toMatchObject([{ state: 'resolved' }, { error: { code: 'BUFFER_FULL' } }]);
});

test('an answer that is larger than sendBufferBytes cannot wait, and gets -32603', async () => {
  const { ask, flow } = await backedUpServer();
  await ask(1, 'text', [1000]);
  expect(await flow()).toMatchObject([{ id: 1, error: { code: -32603 } }]);
});

test('no more than 64 MiB of answers wait', async () => {
  const { mock, flow } = await backedUpServer(2 ** 24);
  for (const id of range(9)) mock.simulateMessage(JSON.stringify({ jsonrpc, id, method: 'text', params: [8e6] }));
  await pass();
  expect((await flow()).map(({ result, error }) => result?.length ?? error.code)).toEqual([
    ...Array(8).fill(8e6),
    -32603,
  ]);
});
