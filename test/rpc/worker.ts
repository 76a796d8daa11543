import { parentPort } from 'node:worker_threads';
import { MessagePortConnector } from 'rx-socket-connector/browser';
import { serve } from './serve.js';

serve(new MessagePortConnector(parentPort!));
