import { connect, createServer, type Socket } from 'node:net';
import { listen } from './servers.js';

/** A loopback TCP relay that can be as bad as a network: it cuts, freezes with no FIN, delays, and splits bytes. */
export class Relay {
  /** How long each chunk is held, and the size of the pieces that it is then passed on in. */
  weather = { delayMs: 0, pieceBytes: Infinity };
  readonly links = new Set<{ near: Socket; far: Socket; frozen: boolean }>();
  readonly #server;

  constructor(targetPort: number) {
    this.#server = createServer({ noDelay: true }, (near) => {
      const link = { near, far: connect({ port: targetPort, host: '127.0.0.1', noDelay: true }), frozen: false };
      this.links.add(link);
      for (const [from, to] of [
        [link.near, link.far],
        [link.far, link.near],
      ]) {
        let passed = Promise.resolve();
        from.on('data', (chunk) => link.frozen || (passed = passed.then(() => this.#pass(chunk, to))));
        from.on('error', () => undefined);
        from.on('close', () => void passed.then(() => (to.destroySoon(), this.links.delete(link))));
      }
    });
  }

  async start() {
    return `ws://127.0.0.1:${await listen(this.#server)}`;
  }

  cut() {
    for (const { near, far } of this.links) for (const socket of [near, far]) socket.destroy();
  }

  reset() {
    for (const { near } of this.links) if (!near.destroyed) near.resetAndDestroy();
  }

  freeze() {
    for (const link of this.links) link.frozen = true;
  }

  stop() {
    this.cut();
    return new Promise((resolve) => this.#server.close(resolve));
  }

  async #pass(chunk: Buffer, to: Socket) {
    const { delayMs, pieceBytes } = this.weather;
    if (delayMs) await new Promise((resolve) => setTimeout(resolve, delayMs));
    for (let at = 0; at < chunk.length && !to.destroyed; at += pieceBytes) {
      to.write(chunk.subarray(at, at + pieceBytes));
      if (pieceBytes < chunk.length) await new Promise(setImmediate);
    }
  }
}
