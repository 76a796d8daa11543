import * as core from 'rx-socket-connector';
import * as mock from 'rx-socket-connector/mock';
import { expect, test, vi } from 'vitest';
import mockScenario from './mockScenario.cjs';

test('the mock', () => mockScenario(core, mock, vi, expect));
