import type { ChildProcess } from 'node:child_process';
import { finish, freePort, nextMessage, start } from './processes.js';

/** A contender, and the folder of the build that runs it. */
export interface Entrant {
  readonly name: string;
  readonly folder?: string;
}

interface Runner extends Entrant {
  readonly port: number;
  readonly server: ChildProcess;
  readonly figures: number[];
}

/** A fresh client for each runner. They take turns in short slices, so that a slow spell of the machine hits all. */
async function runRound(workload: string, runners: Runner[], slices: number): Promise<void> {
  const clients = [];
  try {
    for (const { name, port, folder, figures } of runners) {
      const child = start('child', ['measure', workload, name, port], folder);
      clients.push({ child, figures, secondsEach: 0 });
      await nextMessage(child);
    }
    for (let slice = 0; slice < slices; slice++) {
      for (const client of clients) {
        client.child.send('slice');
        client.secondsEach += 1 / Number(await nextMessage(client.child)) / slices;
      }
    }
    for (const { figures, secondsEach } of clients) figures.push(1 / secondsEach);
  } finally {
    await Promise.all(clients.map(({ child }) => finish(child)));
  }
}

/** Gives each entrant's figure in each round. Each round starts from a different entrant. */
export async function race(workload: string, entrants: Entrant[], rounds: number, slices: number): Promise<number[][]> {
  const runners: Runner[] = [];
  try {
    for (const entrant of entrants) {
      const port = await freePort();
      const server = start('child', ['serve', workload, entrant.name, port], entrant.folder);
      runners.push({ ...entrant, port, server, figures: [] });
      await nextMessage(server);
    }
    for (let round = 0; round < rounds; round++) {
      const first = round % runners.length;
      await runRound(workload, [...runners.slice(first), ...runners.slice(0, first)], slices);
    }
    return runners.map(({ figures }) => figures);
  } finally {
    await Promise.all(runners.map(({ server }) => finish(server)));
  }
}
