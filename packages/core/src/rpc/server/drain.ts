import type { Subscription } from 'rxjs';
import type { SocketObserver } from '../../channel/index.js';
import { SERVICE_RESTART } from '../../connector/index.js';
import { Timer } from '../../support/Timer.js';
import { type Dispatcher, serversOn } from './Dispatcher.js';

/** Lets the running calls of every channel on the socket finish, for `timeoutMs` at most, and closes it. */
export async function drain(
  follower: SocketObserver<unknown, unknown>,
  own: Dispatcher,
  timeoutMs: number,
): Promise<void> {
  const timer = new Timer();
  const late = new Promise<void>((resolve) => timer.start(timeoutMs, resolve));
  if (!follower.socket) {
    // An accepted socket may still be in its handshake.
    let watching: Subscription | undefined;
    const arrived = new Promise<void>((resolve) => {
      watching = follower.link.linkState$.subscribe(({ kind }) => kind === 'dialling' || resolve());
    });
    await Promise.race([late, arrived]);
    watching?.unsubscribe();
  }
  const { socket } = follower;
  const servers = socket ? [own, ...serversOn(socket)] : [];
  await Promise.race([late, Promise.all(servers.map(({ served }) => served.drain()))]);
  timer.stop();
  if (socket?.open) await socket.close(SERVICE_RESTART, 'The server is restarting');
}
