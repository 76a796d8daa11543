import { pass } from '../../../../test/support/fakeTime.js';
import { createPeer, withMocks } from '../../../../test/support/pair.js';
import { track } from '../../../../test/support/waiting.js';

const { scripted } = withMocks();

async function stateAfter(reply: (id: number) => object, extensions: boolean) {
  const { mock, takeSent, ask } = scripted();
  const call = track(createPeer(mock, { extensions }).call('seven'));
  await pass();
  await ask(reply(takeSent()[0].id));
  return call.state;
}

test.each([
  ['no jsonrpc member', (id: number) => ({ id, result: 7, error: null }), 'resolved'],
  ['its id as a string', (id: number) => ({ jsonrpc: '2.0', id: `${id}`, result: 7 }), 'resolved'],
  ['an error and no jsonrpc member', (id: number) => ({ id, error: { code: 1, message: 'No' } }), 'rejected'],
  ['neither result nor error', (id: number) => ({ id }), 'pending'],
  ['an id that is not the decimal string', (id: number) => ({ id: `0${id}`, result: 7 }), 'pending'],
])('a response with %s counts only without extensions', async (_name, reply, state) => {
  expect([await stateAfter(reply, false), await stateAfter(reply, true)]).toEqual([state, 'pending']);
});
