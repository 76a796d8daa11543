import { mkdtempSync, rmSync } from 'node:fs';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { backoff } from 'rx-socket-connector';
import type { BrowserWebSocketOptions } from 'rx-socket-connector/browser';
import { firstValueFrom, map, toArray } from 'rxjs';
import WebSocket from 'ws';
import { graphqlWs } from '../../examples/protocols/graphqlWs.js';
import { socketIo } from '../../examples/protocols/socketIo.js';
import { bundleScript, launchChromium } from '../support/chromium.js';
import { chromium, describeWith } from '../support/programs.js';
import { Relay } from '../support/Relay.js';
import { freePort, listen } from '../support/servers.js';
import { sh } from '../support/shell.js';
import { failureOf, range, record, until } from '../support/waiting.js';
import { type Client, clients } from './clients.js';
import { natsServer, rabbitmq, startNats, startRabbitmq, startScript } from './startServers.js';

const subjects = [
  { name: 'socketIo', found: true, start: startScript('socketIo'), login: /Wrong token/, refusal: /Refused/ },
  { name: 'stomp', found: rabbitmq, start: startRabbitmq, login: /Access refused/, refusal: /nowhere\/refused/ },
  { name: 'graphqlWs', found: true, start: startScript('graphqlWs'), login: /4403/, refusal: /"refused"/ },
  { name: 'nats', found: natsServer, start: startNats, login: /Authorization/, refusal: /Permissions Violation/ },
  { name: 'ethereum', found: true, start: startScript('ethereum'), login: /Could not connect/, refusal: /refused/ },
] as const;

/** Longer than any of the servers, or the client, puts up with silence. */
const PATIENCE_MS = 4500;
const quick = { WebSocketCtor: WebSocket, heartbeatIntervalMs: 1000, heartbeatTimeoutMs: 2000 };
const sleep = (ms: number) => new Promise((resolve) => setTimeout(resolve, ms));

let serial = 7_700_000_000;
const fresh = () => String(++serial);

beforeAll(() => sh('node scripts/ready.js test/protocols/servers'), 300_000);

for (const { name, found, start, login, refusal } of subjects) {
  describeWith(found, 'nats-server rabbitmq-server', `the ${name} client, against the real server`, () => {
    const made: Client[] = [];
    let folder: string, port: number, kill: () => Promise<unknown>, relay: Relay, relayed: string, publisher: Client;

    beforeAll(async () => {
      [folder, port] = [mkdtempSync(`${tmpdir()}/rx-socket-server-`), await freePort()];
      kill = await start(port, folder);
      relayed = await (relay = new Relay(port)).start();
    }, 120_000);
    beforeEach(() => void (publisher = connect({}, 'secret', `ws://127.0.0.1:${port}`)));
    afterEach(() => Promise.all(made.splice(0).map(({ connector }) => connector.disposeAsync())));
    afterAll(async () => {
      await Promise.all([kill?.(), relay?.stop()]);
      rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
    });

    function connect(options: BrowserWebSocketOptions = {}, password = 'secret', origin = relayed) {
      const frames: string[] = [];
      const onFrame = (direction: string, frame: string | Uint8Array) =>
        void (direction === 'in' && frames.push(Buffer.from(frame).toString()));
      const client = clients[name](origin, password, { ...quick, onFrame, ...options });
      made.push(client);
      const states = record(client.connector.state$).values;
      return {
        ...client,
        frames,
        errors: record(client.connector.error$).values,
        sockets: () => states.filter((state) => state === 'connected').length,
      };
    }

    /** Not every protocol acknowledges, so it probes. Then five values must come, once each and in order. */
    async function expectToFlow(topic: string, seen: { values: unknown[] }) {
      const probes: unknown[] = [];
      await until(async () => {
        probes.push(fresh());
        await publisher.publish(topic, probes.at(-1) as string).catch(() => undefined);
        await sleep(30);
        return seen.values.some((value) => probes.includes(value));
      }, 20_000);
      const values = range(5).map(fresh);
      for (const value of values) await publisher.publish(topic, value);
      await until(() => seen.values.includes(values[4]));
      expect(seen.values.slice(seen.values.indexOf(values[0]))).toEqual(values);
    }

    /** Looks at the frames, where a subscription that the client has merely forgotten would show. */
    async function expectCopies(client: ReturnType<typeof connect>, topic: string, copies: number) {
      const [sentinel, value] = [fresh(), fresh()];
      const seen = record(client.topic(sentinel));
      await expectToFlow(sentinel, seen);
      await publisher.publish(topic, value);
      await expectToFlow(sentinel, seen);
      expect(client.frames.join('').split(value).length - 1).toBe(copies);
    }

    test('a refused login fails with its cause, and is not tried for ever', async () => {
      // A page cannot see why an upgrade was refused, so a wrong key in a URL looks like an outage.
      const client = connect(name === 'ethereum' ? { reconnectAfterMs: backoff({ attempts: 1 }) } : {}, 'wrong');
      const seen = record(client.topic(fresh()));
      expect((await failureOf(client.echo('12'))).message).toMatch(login);
      expect([seen.error.message, client.connector.state]).toEqual([expect.stringMatching(login), 'disconnected']);
    });

    test('each of many requests gets its own answer, and a bad one gets its error', async () => {
      const client = connect();
      const values = [...range(30).map(fresh), name === 'ethereum' ? '12'.repeat(20_000) : 'é\r\n\0😀:'.repeat(20_000)];
      expect(await Promise.all(values.map((value) => client.echo(value)))).toEqual(values);
      expect((await failureOf(client.badRequest())).message).toMatch(refusal);
      // A broker may hang up after its ERROR.
      await until(() => client.echo('34').catch(() => false));
    });

    test('a refused subscription errors, and another goes on', async () => {
      const [client, topic] = [connect(), fresh()];
      const seen = record(client.topic(topic));
      await expectToFlow(topic, seen);
      expect((await failureOf(firstValueFrom(client.forbidden))).message).toMatch(refusal);
      await expectToFlow(topic, seen);
    });

    test('unsubscribing tells the server, also before the acknowledgement', async () => {
      const [client, late, early] = [connect(), fresh(), fresh()];
      const seen = record(client.topic(late));
      await expectToFlow(late, seen);
      seen.stop();
      record(client.topic(early)).stop();
      for (const topic of [late, early]) await expectCopies(client, topic, 0);
      expect([client.sockets(), client.errors]).toEqual([1, []]);
    });

    test('leaving and rejoining at once gives no doubles', async () => {
      const [client, topic] = [connect(), fresh()];
      let seen = record(client.topic(topic));
      await expectToFlow(topic, seen);
      for (const pause of [0, 0, 1, 0, 2, 0]) {
        seen.stop();
        seen = record(client.topic(topic));
        if (pause) await sleep(pause);
      }
      await expectToFlow(topic, seen);
      await expectCopies(client, topic, 1);
      expect([client.sockets(), client.errors]).toEqual([1, []]);
    });

    test('it stays up when busy and when quiet', async () => {
      const [busy, quiet, topic] = [connect(), connect(), fresh()];
      const seen = record(busy.topic(topic));
      record(quiet.topic(fresh()));
      for (const end = Date.now() + PATIENCE_MS; Date.now() < end;) await expectToFlow(topic, seen);
      expect([busy, quiet].map(({ sockets, errors }) => [sockets(), errors])).toEqual([
        [1, []],
        [1, []],
      ]);
    });

    test('it idles out after its last topic, and dials again for the next request', async () => {
      const [client, topic] = [connect({ idleTimeoutMs: 50 }), fresh()];
      const seen = record(client.topic(topic));
      await expectToFlow(topic, seen);
      seen.stop();
      await until(() => client.connector.state === 'disconnected' && !relay.links.size);
      expect([await client.echo('56'), client.sockets(), client.errors]).toEqual(['56', 2, []]);
    });

    const mishaps = {
      'a cut': () => relay.cut(),
      'a frozen link': () => relay.freeze(),
      'a restart': async () => {
        await kill();
        kill = await start(port, folder);
        await publisher.connector.reconnect();
      },
    };
    test.each(Object.entries(mishaps))(
      'after %s its topics flow again',
      async (_title, happen) => {
        const client = connect({ reconnectAfterMs: () => 200 });
        const topics = range(2).map(() => fresh());
        const seen = topics.map((topic) => record(client.topic(topic)));
        for (const n of [0, 1]) await expectToFlow(topics[n], seen[n]);
        await happen();
        await until(() => client.sockets() === 2, 20_000);
        for (const n of [0, 1]) await expectToFlow(topics[n], seen[n]);
        await expectCopies(client, topics[0], 1);
        relay.cut();
      },
      150_000,
    );

    if (name === 'socketIo') {
      test('an event that follows the login at once is not missed', async () => {
        const { connector, on } = socketIo(relayed, { token: 'secret' }, quick);
        expect(await firstValueFrom(on('welcome')).finally(() => connector.disposeAsync())).toEqual(['at once']);
      });
    }

    if (name === 'graphqlWs') {
      test('a subscription that the server completes gives its values first', async () => {
        const { connector, subscribe } = graphqlWs(relayed, { token: 'secret' }, quick);
        const values = subscribe({ query: 'subscription { countdown }' }).pipe(map(({ data }) => data!.countdown));
        expect(await firstValueFrom(values.pipe(toArray())).finally(() => connector.disposeAsync())).toEqual([3, 2, 1]);
      });
    }

    describeWith(chromium, 'chromium', 'in Chromium', () => {
      test('a request is answered, and a topic flows', async () => {
        const site = createServer((_request, response) => response.end());
        const browser = await launchChromium();
        try {
          const [page, topic] = [await browser.newPage(), fresh()];
          const seen = { values: [] as unknown[] };
          await page.goto(`http://127.0.0.1:${await listen(site)}`);
          await page.exposeFunction('note', (value: unknown) => seen.values.push(value));
          await page.addScriptTag({ content: bundleScript(`${__dirname}/clients.ts`) });
          await page.evaluate(
            `void (client = bundle.clients.${name}('${relayed}', 'secret')).topic('${topic}').subscribe(note)`,
          );
          expect(await page.evaluate(`client.echo('78')`)).toBe('78');
          await expectToFlow(topic, seen);
        } finally {
          await browser.close();
          site.close();
        }
      }, 90_000);
    });
  });
}
