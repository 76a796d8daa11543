import type { Subscription } from 'rxjs';
import type { SocketObserver } from '../../channel/index.js';
import { SERVICE_RESTART } from '../../connector/index.js';
import { Timer } from '../../support/Timer.js';
import { type RequestServer, serversOn } from '../RequestServer.js';

/** Waits up to `timeoutMs` for the running calls of every channel on the socket, and then closes the socket. */
export async function drainSocket(
  observer: SocketObserver<unknown, unknown>,
  ownServer: RequestServer,
  timeoutMs: number,
): Promise<void> {
  const timer = new Timer();
  const timedOut = new Promise<void>((resolve) => timer.start(timeoutMs, resolve));
  if (!observer.socket) {
    // An accepted socket may still be in its handshake.
    let subscription: Subscription | undefined;
    const handshakeEnded = new Promise<void>((resolve) => {
      subscription = observer.link.linkState$.subscribe(({ phase }) => {
        if (phase !== 'connecting') resolve();
      });
    });
    await Promise.race([timedOut, handshakeEnded]);
    subscription?.unsubscribe();
  }
  const { socket } = observer;
  const servers = socket ? [ownServer, ...serversOn(socket)] : [];
  await Promise.race([timedOut, Promise.all(servers.map((server) => server.drain()))]);
  timer.stop();
  if (socket?.open) await socket.close(SERVICE_RESTART, 'The server is restarting');
}
