// Compiled by `npm run typecheck` against the built package, and never run. Each @ts-expect-error must be an error.
import { configureStore, createReducer } from '@reduxjs/toolkit';
import {
  createChannel,
  createOperation,
  createPeer,
  createRequester,
  decode,
  deduplicate,
  multiplex,
  notifyAll,
  ofPayload,
  toRedux,
  TypedPayloadFactory,
  type WebSocketMessage,
  withCursor,
} from 'rx-socket-connector';
import { BrowserWebSocketConnector, MessagePortConnector } from 'rx-socket-connector/browser';
import { MockWebSocketConnector } from 'rx-socket-connector/mock';
import { acceptWebSocket } from 'rx-socket-connector/node';
import { from, type Observable, of } from 'rxjs';
import * as threads from 'node:worker_threads';
import * as v from 'valibot';
import ws, { WebSocketServer } from 'ws';
import { z } from 'zod';

type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;
/** `is<T>()(value)` compiles only if the value's type is exactly `T`. */
declare function is<Expected>(): <Actual>(
  value: Actual,
  ...proof: Same<Actual, Expected> extends true ? [] : [never]
) => void;

const link = new MockWebSocketConnector();

// Transports take the real things.
new BrowserWebSocketConnector('/', { WebSocketCtor: WebSocket });
new BrowserWebSocketConnector('/', { WebSocketCtor: ws });
for (const port of [new Worker(''), new MessageChannel().port1, new threads.Worker(''), threads.parentPort!])
  new MessagePortConnector(port);
new WebSocketServer().on('connection', (socket, request) => acceptWebSocket(socket, request));
is<Observable<WebSocketMessage>>()(from(await link.connect()));
// @ts-expect-error a value needs a channel
void link.send({});

// Payloads
const chat = TypedPayloadFactory.define<{ text: string }>('chat');
is<Observable<{ text: string }>>()(link.message$.pipe(decode(), ofPayload(chat)));
is<Observable<{ n: number }>>()(of().pipe(ofPayload(TypedPayloadFactory.define('z', z.object({ n: z.number() })))));
is<Observable<string[]>>()(of().pipe(ofPayload(TypedPayloadFactory.define('v', v.array(v.string())))));
is<Observable<string>>()(of().pipe(ofPayload(TypedPayloadFactory.define('g', (x): x is string => x === ''))));
is<number>()(new TypedPayloadFactory({ eventKey: 'type', payloadKey: 'data' }).define<number>('n').create(1).data);
TypedPayloadFactory.defineNoPayload('ping').create();
declare const incoming: unknown;
if (chat.check(incoming)) is<string>()(incoming.payload.text);
createReducer(0, (builder) => builder.addCase(actions.sum.trigger, (n) => n + 1));
// @ts-expect-error a wrong payload
chat.create({ text: 1 });
// @ts-expect-error a missing payload
chat.create();

// Channels and topics
is<Observable<unknown>>()(createChannel(link).message$);
const ticks = createChannel(link, { schema: z.object({ id: z.number() }) });
const byId = multiplex(ticks, { key: (tick) => tick.id });
is<Observable<{ id: number }>>()(byId(1));
// @ts-expect-error a wrong key
byId('1');
is<Promise<number>>()(byId.joined(1));
// @ts-expect-error a wrong subscribe message
multiplex<{ sub: string }, { symbol: string }>(link, { key: (m) => m.symbol, subscribe: (key) => ({ join: key }) });

// RPC
interface Api {
  add: { request: [a: number, b: number]; response: number };
  now: { request: []; response: string };
  joined: { request: { user: string } };
  ticks: { request: [symbol: string]; stream: { price: number } };
}
const peer = createPeer<Api, Api, { user: string }>(link);
is<Promise<number>>()(peer.call('add', [1, 2]));
is<Promise<string>>()(peer.call('now'));
is<Promise<number>>()(peer.enqueue('add', [1, 2], { id: 'a' }));
is<Observable<number>>()(peer.call$('add', [1, 2], { timeoutMs: 1 }));
is<Observable<{ user: string }>>()(peer.observe('joined'));
for await (const tick of peer.stream('ticks', ['BTC'])) is<{ price: number }>()(tick);
peer.observe().subscribe((note) => note.method === 'joined' && is<string>()(note.params.user));
peer.perform('add', ([a, b], { identity }) => (is<{ user: string }>()(identity), a + b));
peer.perform('add', async ([a, b]) => a + b, { schema: z.tuple([z.number(), z.number()]) });
peer.perform(
  'add',
  deduplicate(([a, b]) => a + b),
);
const shared = deduplicate(async ([a, b]: [number, number]) => a + b);
peer.perform('add', shared);
peer.perform('joined', ({ user }) => user);
peer.performStream('ticks', () => of({ price: 1 }, withCursor(1, { price: 2 }), withCursor(2)));
peer.performStream('ticks', async function* ([symbol]) {
  yield withCursor(symbol);
  yield withCursor(symbol, { price: 1 });
});
// @ts-expect-error a wrong method
void peer.call('subtract', [1, 2]);
// @ts-expect-error a wrong parameter
void peer.call('add', [1, '2']);
// @ts-expect-error missing parameters
void peer.call('add');
// @ts-expect-error a notification has no response
void peer.call('joined', { user: 'ann' });
// @ts-expect-error a stream is not a call
void peer.call('ticks', ['BTC']);
// @ts-expect-error a call is not a stream
peer.stream('add', [1, 2]);
// @ts-expect-error a wrong notification
void peer.notify('joined', { name: 'ann' });
// @ts-expect-error a wrong result
peer.perform('add', () => 'three');
// @ts-expect-error a handler for other parameters
peer.perform('add', ([a]: [string, string]) => a.length);
// @ts-expect-error a schema for other parameters
peer.perform('add', () => 1, { schema: z.string() });
// @ts-expect-error a wrong item
peer.performStream('ticks', () => of({ price: 'high' }));
// @ts-expect-error a wrong item behind a cursor
peer.performStream('ticks', () => of(withCursor(1, 'high')));

// With no type arguments everything is usable, as unknown.
const untyped = createPeer(link);
is<Promise<unknown>>()(untyped.call('anything', [1]));
is<Observable<unknown>>()(untyped.observe('anything'));
for await (const item of untyped.stream('anything')) is<unknown>()(item);
void untyped.notify('anything');
untyped.perform('anything', (params) => is<unknown>()(params));
untyped.perform('checked', ({ n }) => is<number>()(n), { schema: z.object({ n: z.number() }) });
untyped.performStream('anything', () => of(1));
createPeer(createChannel(link, { schema: z.object({}).loose() }));

const literal = createPeer<unknown, { save: { request: []; response: { status: 'ok' } } }>(link);
literal.perform('save', () => ({ status: 'ok' }));
peer.perform('joined', (): unknown => incoming);

// The serving end
const guarded = createPeer<{ news: { request: { text: string } } }, { joined: { request: { user: string } } }, number>(
  link,
);
is<number | undefined>()(guarded.identity);
is<Observable<{ user: 'ann' }>>()(guarded.observe('joined', { schema: z.object({ user: z.literal('ann') }) }));
notifyAll(new Set([guarded]), 'news', { text: 'hello' });
notifyAll([untyped], 'anything');
// @ts-expect-error wrong params
notifyAll([guarded], 'news', { text: 1 });
// @ts-expect-error missing params
notifyAll([guarded], 'news');
// @ts-expect-error a schema of something else
guarded.observe('joined', { schema: z.string() });

// Operations
const sum = createOperation((pair: [number, number]) => peer.call$('add', pair));
const clock = createOperation(() => peer.call('now'));
is<number | undefined>()(sum.state.data);
clock.trigger();
// @ts-expect-error a missing payload
sum.trigger();
const { actions, reducers, middleware } = toRedux({ sum, clock });
const store = configureStore({ reducer: reducers, middleware: (defaults) => defaults().concat(middleware) });
store.dispatch(actions.clock.trigger());
is<string | undefined>()(store.getState().clock.data);
// @ts-expect-error a wrong payload
actions.sum.trigger('1, 2');

// Other people's servers
type Ask = { id: number; ask: string };
type Told = { re?: number; topic?: string; value: number };
const theirs = createChannel<Ask, Told>(link, { batches: true });
const request = createRequester(theirs, { replyTo: (told) => told.re, error: (told) => told.value < 0 });
is<Promise<Told>>()(request((id) => ({ id, ask: 'time' })));
void request((id) => (is<number>()(id), { id, ask: 'time' }), { timeoutMs: 1 });
void request((id) => ({ id: id.length, ask: 'time' }), { id: 'own' });
void createRequester<Ask, Told>(link, { replyTo: (told) => !!told.re })((id) => ({ id, ask: '' }));
void createRequester<{ id: string }, Told>(link, { replyTo: (told) => told.re, nextId: () => 'a' })((id) => ({ id }));
// @ts-expect-error a wrong request
void request((id) => ({ id }));
// @ts-expect-error a request is built from its id
void request({ id: 1, ask: 'time' });
// @ts-expect-error no such member
createRequester(theirs, { replyTo: (told) => told.id });
const filtered = multiplex(theirs, {
  key: (told) => told.topic,
  join: async (filter: string[], { id, send, last, emit, listen }) => {
    is<Told | undefined>()(last);
    await send({ id, ask: filter.join() });
    listen(id);
    // @ts-expect-error a wrong value
    emit('snapshot');
    // @ts-expect-error a wrong message
    await send({ id });
  },
  leave: (filter, { key }) => [is<string[]>()(filter), is<string | number>()(key)],
  end: (told) => told.value < 0,
});
is<Observable<Told>>()(filtered(['a']));
is<Promise<string | number>>()(filtered.joined(['a']));
// @ts-expect-error wrong params
filtered('a');
// @ts-expect-error both kinds
multiplex(theirs, { key: (told) => told.topic, join: () => undefined, subscribe: () => ({ id: 1, ask: '' }) });
