import { backpressure, frames } from './frames.js';
import { handshake } from './handshake.js';
import { heartbeat } from './heartbeat.js';
import { pacing } from './pacing.js';
import { reconnecting } from './reconnecting.js';
import { sharing } from './sharing.js';

export const everywhere = { ...sharing, ...frames, ...reconnecting, ...handshake, ...heartbeat, ...pacing };
export const onRealSockets = { ...everywhere, ...backpressure };
