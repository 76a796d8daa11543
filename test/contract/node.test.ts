import { NodeWebSocketConnector } from 'rx-socket-connector/node';
import { RealFarEnd } from './RealFarEnd.js';
import { runScenario } from './rig.js';
import { onRealSockets } from './scenarios/index.js';

describe('the contract, in Node', () => {
  const far = new RealFarEnd();
  afterEach(() => far.reset());
  afterAll(() => far.stop());

  test.each(Object.entries(onRealSockets))('%s', (_name, scenario) =>
    runScenario(scenario, far, (url, options) => new NodeWebSocketConnector(url, options)),
  );
});
