import {
  type Channel,
  type Codec,
  createChannel,
  createPeer,
  deduplicate,
  jsonCodec,
  notifyAll,
  type Peer,
  RpcError,
  type RpcMessage,
  type WebSocketConnector,
} from 'rx-socket-connector';
import { CountingLog } from '../../../../test/support/CountingLog.js';

const sleep = (ms: number) => new Promise((resolve) => setTimeout(resolve, ms));
const tryAgain = () => new RpcError(1, 'Try again', undefined, { retryAfterMs: 30 });
/** A watch is a topic whose key the server chooses, and whose events it numbers. */
const freshSocket = () => ({
  ended: false,
  topics: new Set<string>(),
  watches: new Map<number, { name: string; n: number }>(),
});

/** The model's far end. It notes all that it is made to do, and what should never have reached it. */
export class Server {
  readonly faults: string[] = [];
  /** The ids of the calls that had an effect, in order. */
  readonly effects: number[] = [];
  /** The enqueued calls that were told to try again, and whether the socket of that answer has ended since. */
  readonly refused = new Map<number, { ended: boolean }[]>();
  readonly log = new CountingLog();
  running = 0;
  refusals = 0;
  nextLogin: 'pass' | 'refuse' | 'defer' = 'pass';
  current?: {
    link: WebSocketConnector;
    channel: Channel;
    peer: Peer<any, any>;
    socket: ReturnType<typeof freshSocket>;
  };
  #watches = 0;

  constructor(
    readonly codec: Codec,
    readonly maxInFlight: number,
  ) {}

  readonly #post = deduplicate((params: any, context) => {
    if (!this.refusals) return this.#work(params, context);
    this.refusals--;
    this.#noteRefusal(params.id, this.current!.socket);
    throw tryAgain();
  });

  accept(link: WebSocketConnector) {
    const channel = createChannel(link, { codec: this.codec });
    const peer = createPeer<any, any>(channel, {
      maxInFlight: this.maxInFlight,
      authenticate: (_stage, identity) => {
        const how = this.nextLogin;
        this.nextLogin = 'pass';
        if (how !== 'pass') throw how === 'defer' ? tryAgain() : new RpcError(2, 'Refused');
        return { identity };
      },
      prepare: this.codec === jsonCodec ? undefined : (message) => this.#noteIfRefusal(message, end.socket),
    });
    const end = (this.current = { link, channel, peer, socket: freshSocket() });
    link.state$.subscribe((state) => {
      if (state === 'connected') end.socket = freshSocket();
      else Object.assign(end.socket, { ...freshSocket(), ended: true });
    });
    peer.perform('work', (params, context) => this.#work(params, context));
    peer.perform('post', this.#post);
    peer.observe('note').subscribe({ next: (params) => this.#work(params, peer), error: () => undefined });
    peer.observe('sub').subscribe({
      next: ([topic]) => {
        if (end.socket.topics.has(topic)) this.faults.push(`${topic} was subscribed twice`);
        end.socket.topics.add(topic);
      },
      error: () => undefined,
    });
    peer.observe('unsub').subscribe({
      next: ([topic]) => end.socket.topics.delete(topic) || this.faults.push(`${topic} was not subscribed`),
      error: () => undefined,
    });
    peer.perform('watch', ({ name, ms }) => {
      const [{ watches }, key] = [end.socket, ++this.#watches];
      if ([...watches.values()].some((watch) => watch.name === name)) this.faults.push(`${name} was joined twice`);
      watches.set(key, { name, n: 1 });
      void channel.send({ key, n: 0, user: peer.identity });
      return ms ? sleep(ms).then(() => key) : key;
    });
    peer.observe('unwatch').subscribe({
      next: ([key]) => end.socket.watches.delete(key) || this.faults.push(`${key} was not joined`),
      error: () => undefined,
    });
    peer.performStream('follow', ({ user }, { identity, after }: any) => {
      if (user !== identity) this.faults.push(`a stream of user ${user} was read as ${identity}`);
      if (this.refusals > 0 && this.refusals--) throw tryAgain();
      return this.log.follow(after);
    });
  }

  publish() {
    this.log.append();
    const { channel, peer, socket } = this.current ?? {};
    const batch = [...(socket?.watches ?? [])].map(([key, watch]) => ({ key, n: watch.n++, user: peer!.identity }));
    if (batch.length) void channel!.send(batch);
    for (const topic of socket?.topics ?? []) notifyAll([peer!], 'value', { topic, user: peer!.identity });
  }

  #noteIfRefusal(message: RpcMessage, socket: { ended: boolean }) {
    const id = Number(String(message.id).split(':')[2]);
    if (id && message.error?.retryAfterMs) this.#noteRefusal(id, socket);
    return message;
  }

  #noteRefusal(id: number, socket: { ended: boolean }) {
    this.refused.set(id, [...(this.refused.get(id) ?? []), socket]);
  }

  #work({ id, user, ms }: any, { identity }: { identity: unknown }) {
    if (user !== identity) this.faults.push(`call ${id} of user ${user} ran as ${identity}`);
    if (this.effects.includes(id)) this.faults.push(`call ${id} ran twice`);
    this.effects.push(id);
    if (!ms) return id;
    this.running++;
    return sleep(ms).then(() => (this.running--, id));
  }
}
