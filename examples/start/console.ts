import { createInterface } from 'node:readline';
import { SocketError, type WebSocketMessage } from 'rx-socket-connector';
import { NodeWebSocketConnector } from 'rx-socket-connector/node';
import { EMPTY, lastValueFrom, type Observable, timeout } from 'rxjs';

/** Once the input has ended, how long a silence means that the replies have ended too. */
const LAST_REPLY_MS = 500;

function show(frame: WebSocketMessage): string {
  return typeof frame === 'string' ? frame : `<${frame.length} bytes> ${Buffer.from(frame).toString('hex')}`;
}

/** Sends each line of standard input as a frame, and prints each frame as a line. Notices go to standard error. */
export async function runConsole(url: string): Promise<void> {
  // A first dial that fails is reported at once. A socket that was up is worth five more tries.
  let wasUp = false;
  await using connector = new NodeWebSocketConnector(url, {
    reconnectAfterMs: (tries, cause) => (wasUp && cause.closeCode !== 1000 && tries <= 5 ? tries * 1000 : undefined),
  });
  const connection = await connector.connect();
  wasUp = true;
  connection.subscribe((frame) => console.log(show(frame)));
  const notices = connector.state$.subscribe((state) => console.error(`[${state}]`));

  const lines = createInterface({ input: process.stdin });
  const talk = async (): Promise<void> => {
    for await (const line of lines) await connection.send(line);
    await untilEnd(connection.message$.pipe(timeout({ each: LAST_REPLY_MS, with: () => EMPTY })));
  };
  try {
    // The connector's own `message$` errors when the socket is lost for good.
    await Promise.race([talk(), untilEnd(connector.message$)]);
  } catch (error) {
    if (!(error instanceof SocketError && error.closeCode === 1000)) throw error;
  } finally {
    notices.unsubscribe();
    lines.close();
    process.stdin.destroy();
  }
}

function untilEnd(source: Observable<unknown>): Promise<unknown> {
  return lastValueFrom(source, { defaultValue: undefined });
}
