import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createServer } from 'node:tls';
import { NodeWebSocketConnector } from 'rx-socket-connector/node';
import { failureOf } from '../../../test/support/waiting.js';

test.each([
  ['wss://localhost/', undefined, 'localhost'],
  ['wss://localhost/', 'chosen.test', 'chosen.test'],
  ['wss://localhost/', '', undefined],
  ['wss://127.0.0.1/', undefined, undefined],
])('over a Unix socket, %s with servername %p asks TLS for %p', async (url, servername, expected) => {
  const folder = mkdtempSync(join(tmpdir(), 'sni-'));
  const socketPath = join(folder, 'socket');
  let requested;
  // The server has no certificate, so the attempt fails once the name has been sent.
  const server = createServer({ SNICallback: (name, done) => ((requested = name), done(null)) });
  await once(server.listen(socketPath), 'listening');
  const connecting = new NodeWebSocketConnector(url, { socketOptions: { socketPath, servername } }).connect();
  await Promise.all([failureOf(connecting), once(server, 'tlsClientError')]);
  await once(server.close(), 'close');
  rmSync(folder, { recursive: true });
  expect(requested).toBe(expected);
});
