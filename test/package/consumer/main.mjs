import * as core from 'rx-socket-connector';
import * as node from 'rx-socket-connector/node';
import mainJob from './mainJob.cjs';

await mainJob(core, node);
