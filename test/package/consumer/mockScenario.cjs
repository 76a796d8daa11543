// A user's test of the mock, for any runner. `clock` is `jest` or `vi`.
module.exports = async function mockScenario(
  { createPeer },
  { createMockPair, MockWebSocketConnector },
  clock,
  expect,
) {
  clock.useFakeTimers();
  const mock = new MockWebSocketConnector(undefined, { reconnectAttempts: 1 });
  const seen = [];
  (await mock.connect()).subscribe((frame) => seen.push(typeof frame === 'string' ? frame : [...frame]));
  mock.simulateConnectionFailure();
  const sending = [mock.send('text'), mock.send(new Uint8Array([1]).buffer)];
  await clock.advanceTimersByTimeAsync(1000);
  await Promise.all(sending);
  expect(seen).toEqual(['text', [1]]);

  const { client, accepted$ } = createMockPair();
  accepted$.subscribe((end) => createPeer(end).perform('add', ([a, b]) => a + b));
  const peer = createPeer(client);
  peer.observe('news').subscribe((params) => seen.push(params));
  expect(await peer.enqueue('add', [1, 2])).toBe(3);
  client.simulateMessage(Buffer.from('{"jsonrpc":"2.0","method":"news","params":["é"]}'));
  expect(seen.at(-1)).toEqual(['é']);
  await Promise.all([mock.disposeAsync(), client.disposeAsync()]);
  expect(clock.getTimerCount()).toBe(0);
};
