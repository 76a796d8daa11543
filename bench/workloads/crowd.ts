// What a server pays for having 1,000 clients.
import { type Library, type Member, NEWS } from '../libraries.js';
import { type Contender, type Run, Tally, verify, type Workload } from '../Workload.js';

const CLIENTS = 1000;

function contenders(connect: (join: () => Promise<Member>) => Promise<Run>): Workload['contenders'] {
  const contender = (library: Library<Member>): Contender => ({
    serve: library.serve,
    connect: (url) => connect(() => library.connect(url)),
  });
  return {
    ours: async () => contender((await import('../ours.js')).crowd),
    'socket.io': async () => contender((await import('../peers/socket.io.js')).crowd),
  };
}

/** Each has made one call, so that nothing that is made on first use is left out. */
async function gather(join: () => Promise<Member>, count: number): Promise<Member[]> {
  const members = [];
  while (members.length < count) {
    const member = await join();
    await member.ask('cpu');
    members.push(member);
  }
  return members;
}

export const heap: Workload = {
  title: "the server's heap for each of 1,000 clients",
  cost: 'bytes',
  count: CLIENTS,
  contenders: contenders(async (join) => {
    const control = await join();
    // These stay, so that no socket is still closing while the heap is measured.
    await gather(join, CLIENTS / 10);
    return async (count) => {
      const before = await control.ask('heap');
      await gather(join, count);
      return ((await control.ask('heap')) - before) / count;
    };
  }),
};

export const broadcast: Workload = {
  title: "the server's CPU to tell 1,000 clients 2 kB",
  cost: 'ms',
  count: 50,
  contenders: contenders(async (join) => {
    const tally = new Tally();
    const control = await join();
    for (const member of [control, ...(await gather(join, CLIENTS - 1))])
      member.listen((news) => tally.add(news.join().length));
    const run: Run = async (count) => {
      const before = await control.ask('cpu');
      for (let told = 0; told < count; told++) {
        const [length] = await Promise.all([tally.expect(CLIENTS), control.ask('tell')]);
        verify(length, CLIENTS * NEWS.join().length);
      }
      return ((await control.ask('cpu')) - before) / 1000 / count;
    };
    await run(20);
    return run;
  }),
};
