// Serves the built app, and its socket at /live. PORT and BUILD (zoneless or zone) choose where and which,
// and NOTES the file that the notes are kept in.
import { readFile } from 'node:fs/promises';
import { createServer } from 'node:http';
import { extname, join } from 'node:path';
import { acceptWebSocket } from 'rx-socket-connector/node';
import { WebSocketServer } from 'ws';
import { Notebook } from './Notebook';
import { type LivePeer, serveLive } from './serveLive';

const { PORT = '4200', BUILD = 'zoneless', NOTES = 'dist/notes.jsonl' } = process.env;
const TYPES: Record<string, string> = { '.html': 'text/html', '.js': 'text/javascript', '.css': 'text/css' };

const server = createServer(async (request, response) => {
  try {
    // Parsing resolves every `..`, so the path stays inside the build.
    const { pathname } = new URL(request.url ?? '/', 'http://localhost');
    const file = join('dist', BUILD, 'browser', pathname, extname(pathname) ? '' : 'index.html');
    response.setHeader('content-type', TYPES[extname(file)] ?? 'text/plain').end(await readFile(file));
  } catch {
    response.writeHead(404).end();
  }
});

const notebook = new Notebook(NOTES);
const peers = new Set<LivePeer>();
new WebSocketServer({ server, path: '/live', maxPayload: 4096 }).on('connection', (socket, request) => {
  const peer = serveLive(acceptWebSocket(socket, request, { heartbeatIntervalMs: 30_000 }), notebook);
  console.log('socket opened');
  peers.add(peer);
  socket.once('close', () => {
    console.log('socket closed');
    peers.delete(peer);
  });
});

process.once('SIGTERM', async () => {
  server.close();
  await Promise.all([...peers].map((peer) => peer.drain()));
  process.exit();
});

server.listen(Number(PORT), '127.0.0.1', () => console.log(`The dashboard is at http://127.0.0.1:${PORT}`));
