import { createServer, type IncomingMessage } from 'node:http';
import { createChannel, createPeer, deduplicate, type Peer } from 'rx-socket-connector';
import { acceptWebSocket } from 'rx-socket-connector/node';
import { type WebSocket, WebSocketServer } from 'ws';
import { CountingLog } from '../support/CountingLog.js';
import { listen } from '../support/servers.js';

/** Serves a page with a script, and a socket that knows nothing of tabs. */
export class TabServer {
  readonly logins: unknown[] = [];
  /** Each subscribe and unsubscribe. */
  readonly told: unknown[] = [];
  readonly sent: number[][] = [];
  readonly notes: number[][] = [];
  readonly ends: { ws: WebSocket; peer: Peer<any, any>; topics: Set<string>; openedAt: number }[] = [];
  refusing = false;
  /** If set, the token that an upgrade's URL must have. */
  token: string | undefined;
  /** The scripts of other pages, by path. */
  readonly scripts = new Map<string | undefined, string>();
  /** Adds to what each socket's peer serves. */
  serve: (peer: Peer<any, any>, ws: WebSocket) => unknown = () => undefined;
  readonly log = new CountingLog();
  readonly #http;
  readonly #ticking = setInterval(() => this.#tick(), 10);
  url = '';

  constructor(script: string) {
    this.#http = createServer(({ url }, response) =>
      response
        .setHeader('content-type', 'text/html; charset=utf-8')
        .end(`<script>${this.scripts.get(url) ?? script}</script>`),
    );
    const note = deduplicate((id: any) => this.notes.push(id));
    const verifyClient = ({ req }: { req: IncomingMessage }) =>
      !this.refusing && (!this.token || req.url === `/?token=${this.token}`);
    new WebSocketServer({ server: this.#http, verifyClient }).on('connection', (ws, request) => {
      const link = acceptWebSocket(ws, request);
      const peer = createPeer<any, any>(link, {
        authenticate: (_stage, identity) => (this.logins.push(identity), { identity }),
      });
      const topics = new Set<string>();
      this.ends.push({ ws, peer, topics, openedAt: performance.now() });
      link.message$.subscribe((frame) => typeof frame !== 'string' && link.send(frame));
      createChannel<any, any>(link).message$.subscribe((message) => {
        if (message.sent) this.sent.push(message.sent);
        if (message.sub || message.unsub) this.told.push(message);
        if (message.sub) topics.add(message.sub);
        topics.delete(message.unsub);
      });
      peer.perform('echo', (params) => params);
      peer.perform('whoami', (_params, { identity }) => identity);
      peer.perform('note', note);
      this.serve(peer, ws);
      peer.performStream('log', (_params, { after }: any) => this.log.follow(after));
    });
  }

  get open() {
    return this.ends.filter(({ ws }) => ws.readyState === ws.OPEN);
  }

  async start() {
    this.url = `http://127.0.0.1:${await listen(this.#http)}/`;
    return this;
  }

  stop() {
    clearInterval(this.#ticking);
    for (const { ws } of this.ends) ws.terminate();
    this.#http.closeAllConnections();
    this.#http.close();
  }

  #tick() {
    const n = this.log.append();
    for (const { ws, topics } of this.open) for (const topic of topics) ws.send(JSON.stringify({ topic, n }));
  }
}
