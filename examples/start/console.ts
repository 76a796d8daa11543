import { createInterface } from 'node:readline';
import { SocketError, type WebSocketMessage } from 'rx-socket-connector';
import { NodeWebSocketConnector } from 'rx-socket-connector/node';
import { EMPTY, firstValueFrom, identity, lastValueFrom, type Observable, timeout } from 'rxjs';

/** A close with 1000, and one with no code. */
const NORMAL_CLOSES = [1000, 1005];
const DROPPED = 1006;
const MOST_RETRIES = 5;
const INTERRUPTED = 130;

function show(frame: WebSocketMessage): string {
  return typeof frame === 'string' ? frame : `<${frame.length} bytes> ${Buffer.from(frame).toString('hex')}`;
}

/** Resolves at Ctrl-C, or when whoever reads our output has gone. */
function untilUnwanted(): Promise<void> {
  return new Promise((resolve, reject) => {
    process.on('SIGINT', () => {
      process.exitCode = INTERRUPTED;
      resolve();
    });
    for (const output of [process.stdout, process.stderr]) {
      output.on('error', (error: NodeJS.ErrnoException) => (error.code === 'EPIPE' ? resolve() : reject(error)));
    }
  });
}

function untilEnd(source: Observable<unknown>): Promise<unknown> {
  return lastValueFrom(source, { defaultValue: undefined });
}

/** Sends each line of standard input as a frame, and prints each frame as a line. Notices go to standard error. */
export async function runConsole(url: string, waitMs: number): Promise<void> {
  // Someone at a terminal can type a lost line again. A pipe cannot, so there any loss is the end.
  let mayRetry = false;
  await using connector = new NodeWebSocketConnector(url, {
    reconnectAfterMs: (tries, { closeCode = DROPPED }) =>
      mayRetry && closeCode === DROPPED && tries <= MOST_RETRIES ? tries * 1000 : undefined,
  });

  const talk = async (): Promise<void> => {
    const connection = await connector.connect();
    mayRetry = !!process.stdin.isTTY;
    connection.subscribe((frame) => console.log(show(frame)));
    if (mayRetry) connector.state$.subscribe((state) => state.startsWith('dispos') || console.error(`[${state}]`));
    for await (const line of createInterface({ input: process.stdin })) await connection.send(line);
    await untilEnd(
      connection.message$.pipe(waitMs < Infinity ? timeout({ each: waitMs, with: () => EMPTY }) : identity),
    );
  };

  try {
    // The connector's own `message$` errors when the socket is lost for good.
    await Promise.race([untilEnd(connector.message$), talk(), untilUnwanted()]);
  } catch (error) {
    if (!(error instanceof SocketError && NORMAL_CLOSES.includes(error.closeCode ?? DROPPED))) throw error;
  } finally {
    process.stdin.destroy();
  }

  // The server's own close may cross ours.
  await connector.disposeAsync();
  const { code = 1000, reason = '' } = (await firstValueFrom(connector.status$)).lastClose ?? {};
  if (code !== DROPPED && !NORMAL_CLOSES.includes(code))
    throw new Error(`The server closed with code ${code}${reason && ` (${reason})`}`);
}
