import { resolve } from 'node:path';
import ts from 'typescript';

const PRELUDE = `
  import { createOutbox, createPeer, createRpcClient } from 'rx-socket-connector';
  import { NEVER } from 'rxjs';
  import { z } from 'zod';
  declare const link: import('rx-socket-connector').WebSocketConnector;
  type Note = { id: number; text: string };
  const server = createPeer<unknown, { save: { request: Note; response: 1 }; feed: { request: Note; stream: 1 } }>(link);
  type Api = { add: { request: [1]; response: 1 }; sub: { request: [1]; response: 1 }; ticks: { request: []; stream: 1 }; seen: { request: [] } };
  const rpc = createRpcClient<Api>(link);
  const schema = z.object({ id: z.number() });`;

/** What a user writes, and what the first line of the error must say. */
const MISTAKES = [
  [`createPeer<{ add: { request: []; result: 1 } }>(link).call('add')`, /add needs 'response:'.* has 'result:'/],
  [`createPeer<{ add: { request: []; result: 1 } }>(link).enqueue('add', [])`, /add needs 'response:'/],
  [`createPeer<{ feed: { request: []; items: 1 } }>(link).stream('feed', [])`, /feed needs 'stream:'.* has 'items:'/],
  [`createPeer<{ hi: { request: string; response: 1 } }>(link).call('hi', 'x')`, /MustBeAnArrayOrObject<string>/],
  [`createPeer<{ hi: { request: number } }>(link).notify('hi', 1)`, /MustBeAnArrayOrObject<number>/],
  [`server.perform('save', () => 1, { schema })`, /SchemaLacksTheField<"text">/],
  [`server.observe('save', { schema })`, /SchemaLacksTheField<"text">/],
  [`server.performStream('feed', () => NEVER, { schema })`, /SchemaLacksTheField<"text">/],
  [`rpc.call('ad', [1])`, /there is no method named ad/],
  [`rpc.call$('ad', [1])`, /there is no method named ad/],
  [`rpc.notify('sen')`, /there is no method named sen/],
  [`rpc.call('ticks', [])`, /ticks is a stream: use stream\(\)/],
  [`rpc.notify('ticks')`, /ticks is a stream: use stream\(\)/],
  [`rpc.call('seen', [])`, /seen is a notification: use notify\(\)/],
  [`rpc.enqueue('seen', [])`, /seen is a notification: use notify\(\)/],
  [`rpc.stream('add', [1])`, /add is a call: use call\(\)/],
  [`createPeer<Api>(link).call('ticks', [])`, /ticks is a stream: use stream\(\)/],
  [`createOutbox<Api>(link, { store: null! }).enqueue('ad', [1])`, /there is no method named ad/],
] as const;

let errors: { line: number; lines: string[] }[];

beforeAll(() => {
  const file = resolve('test/types/mistakes.ts');
  const text = [PRELUDE.replaceAll('\n', ''), ...MISTAKES.map(([code]) => `${code};`)].join('\n');
  const options = {
    strict: true,
    skipLibCheck: true,
    types: [],
    target: ts.ScriptTarget.ES2022,
    module: ts.ModuleKind.Node16,
  };
  const host = ts.createCompilerHost(options);
  const { readFile } = host;
  host.readFile = (name) => (name === file ? text : readFile(name));
  const program = ts.createProgram([file], options, host);
  errors = program.getSemanticDiagnostics(program.getSourceFile(file)).map(({ file, start, messageText }) => ({
    line: file!.getLineAndCharacterOfPosition(start!).line,
    lines: ts.flattenDiagnosticMessageText(messageText, '\n').split('\n'),
  }));
}, 120_000);

test.each(MISTAKES.map(([code, cause], index) => ({ code, cause, line: index + 1 })))(
  '$code gets one short error, whose first line names the cause',
  ({ cause, line }) => {
    const [error, ...others] = errors.filter((error) => error.line === line);
    expect([error.lines[0], others]).toEqual([expect.stringMatching(cause), []]);
    expect(error.lines.length).toBeLessThanOrEqual(3);
  },
);
