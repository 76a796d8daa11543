import { createServer } from 'node:http';
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { type WebSocket, WebSocketServer } from 'ws';
import { listen } from '../support/servers.js';
import { type Dial, type FarEnd, type Mode, plain, type Plain } from './farEnd.js';

const toData = (frame: Plain) => (typeof frame === 'string' ? frame : Buffer.from(frame));

/** The far end as a `ws` server on loopback. It also serves an empty page. */
export class RealFarEnd implements FarEnd {
  readonly #http = createServer(({ url }, response) =>
    response.writeHead(url!.endsWith('.js') ? 404 : 200, { 'content-type': 'text/html' }).end(),
  );
  readonly #wss = new WebSocketServer({ noServer: true });
  readonly #port = listen(this.#http);
  #mode: Mode = 'accept';
  #dials: Dial[] = [];
  #streams: Duplex[] = [];
  #latest!: WebSocket;

  constructor() {
    this.#http.on('upgrade', (request, tcp, head) => {
      const protocols = request.headers['sec-websocket-protocol']?.split(/, */) ?? [];
      const dial: Dial = { url: request.url!, protocols, open: true, received: [] };
      this.#dials.push(dial);
      this.#streams.push(tcp);
      tcp.on('error', () => undefined).on('close', () => (dial.open = false));
      if (this.#mode === 'refuse') return tcp.end('HTTP/1.1 503 Service Unavailable\r\n\r\n');
      if (this.#mode === 'hang') return tcp.resume().on('end', () => tcp.destroy());

      tcp.cork();
      this.#wss.handleUpgrade(request, tcp, head, (ws) => {
        this.#latest = ws;
        ws.on('error', () => undefined);
        ws.on('message', (data: Buffer, isBinary) => dial.received.push(plain(isBinary ? data : data.toString())));
        ws.on('close', (code, reason) => (dial.close = { code, reason: reason.toString() }));
        if (this.#mode === 'greet') for (const greeting of ['hello', 'again']) ws.send(greeting);
        if (this.#mode === 'slam') ws.close(1011);
      });
      tcp.uncork();
    });
  }

  url = async () => `ws://127.0.0.1:${await this.#port}/`;
  mode = async (mode: Mode) => void (this.#mode = mode);
  dials = async () => this.#dials;
  send = async (...frames: Plain[]) => frames.forEach((frame) => this.#latest.send(toData(frame)));
  sendInFragments = async (...parts: Plain[]) =>
    parts.forEach((part, index) => this.#latest.send(toData(part), { fin: index === parts.length - 1 }));
  close = async (code?: number, reason?: string) => this.#latest.close(code, reason);
  closeAndReset = async (code: number) => {
    const tcp = this.#streams.at(-1) as Socket;
    this.#latest.pause();
    tcp.write(Buffer.from([0x88, 2, code >> 8, code & 255]), () => setTimeout(() => tcp.resetAndDestroy(), 20));
  };
  cut = async () => this.#latest.terminate();
  freeze = async () => this.#latest.pause();
  thaw = async () => this.#wss.clients.forEach((ws) => ws.resume());

  reset() {
    for (const tcp of this.#streams) tcp.destroy();
    this.#streams = [];
    this.#dials = [];
    this.#mode = 'accept';
  }

  stop() {
    this.reset();
    this.#http.closeAllConnections();
    return new Promise((resolve) => this.#http.close(resolve));
  }
}
