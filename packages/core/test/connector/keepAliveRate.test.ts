import { MockWebSocketConnector } from 'rx-socket-connector/mock';
import { pass, underFakeTime } from '../../../../test/support/fakeTime.js';

const own = underFakeTime();

test.each([200, 250])(
  'keep-alives every %d ms do not starve messages under a rate of 4 a second',
  async (keepAliveMs) => {
    const sendRate = { messages: 4, perMs: 1000 };
    const mock = own(new MockWebSocketConnector(undefined, { keepAliveMs, heartbeatPayload: () => 'ping', sendRate }));
    await mock.connect();
    await pass(1510);
    void mock.send('order');
    await pass(1000);
    expect(mock.sent).toContain('order');
    expect(mock.sent.filter((frame) => frame === 'ping')).toHaveLength(5);
  },
);
