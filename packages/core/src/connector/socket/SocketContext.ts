import type { ConnectorEvents } from '../connection/ConnectorEvents.js';
import type { Settings } from '../definitions/settings.js';
import type { RawSocket, SocketEvents, SocketTarget } from '../definitions/transport.js';
import type { ConnectorHooks } from '../link/Link.js';
import type { HeartbeatRefs } from './Heartbeat.js';
import type { RateLimiter } from './RateLimiter.js';
import type { TargetResolver } from './TargetResolver.js';

/** What all of a connector's sockets share. */
export interface SocketContext {
  readonly settings: Settings;
  readonly hooks: ConnectorHooks;
  readonly events: ConnectorEvents;
  readonly targets: TargetResolver;
  readonly rateLimiter: RateLimiter | undefined;
  readonly heartbeatRefs: HeartbeatRefs;
  readonly openSocket: (target: SocketTarget, events: SocketEvents) => RawSocket;
}
