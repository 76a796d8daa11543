// What a library must be able to do, to take part in each kind of workload.
import { liveHeap } from './figures.js';
import type { Tick } from './Workload.js';

export type Frame = string | Uint8Array;

/** A plain client. `sendAndWait` waits as that library's users do, so as not to outrun the socket. */
export interface FrameClient {
  send(frame: Frame): unknown;
  sendAndWait?(frame: Frame): Promise<unknown>;
}

export type OpenFrames = (url: string, onFrame: (frame: Frame) => void) => Promise<FrameClient>;

/** A server, and the means to get a client of it. */
export interface Library<Client> {
  serve(port: number): Promise<unknown>;
  connect(url: string): Promise<Client>;
}

export type Echo = (tick: Tick) => Promise<Tick>;

/** Reads `count` ticks, which come as fast as they can or else at `perSecond`, and resolves after the last. */
export type ReadTicks = (order: { count: number; perSecond?: number }, onTick: (tick: Tick) => void) => Promise<void>;

/** What the one handler of a crowded server is asked: for its heap, for its CPU time, or to tell all its clients. */
export type Question = 'heap' | 'cpu' | 'tell';

/** One client among many. */
export interface Member {
  ask(question: Question): Promise<number>;
  listen(onNews: (news: string[]) => void): void;
  close(): unknown;
}

export const NEWS = ['The quick brown fox. '.repeat(98)];

/** Gives bytes or microseconds. */
export function answer(question: Question, tellAll: (news: string[]) => unknown): number {
  if (question === 'heap') return liveHeap();
  if (question === 'tell') tellAll(NEWS);
  const { user, system } = process.cpuUsage();
  return user + system;
}
