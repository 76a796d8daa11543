const mockScenario = require('./mockScenario.cjs');

test('the mock', () => mockScenario(require('rx-socket-connector'), require('rx-socket-connector/mock'), jest, expect));
