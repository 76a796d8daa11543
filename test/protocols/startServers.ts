import { type ChildProcess, spawn } from 'node:child_process';
import { mkdirSync, writeFileSync } from 'node:fs';
import { findAll } from '../support/programs.js';
import { freePort, stopProcess, untilListening } from '../support/servers.js';

export const natsServer = findAll('nats-server')[0];
export const rabbitmq = findAll('rabbitmq-server').length && '/usr/lib/rabbitmq/bin/rabbitmq-server';

/** Starts a server on that loopback port, with its files in that folder, and gives the means to kill it. */
export type Start = (port: number, folder: string) => Promise<() => Promise<unknown>>;

async function whenListening(port: number, child: ChildProcess, limitMs?: number) {
  await untilListening(port, limitMs).catch((error) => stopProcess(child).then(() => Promise.reject(error)));
  return () => stopProcess(child);
}

export function startScript(name: string): Start {
  return (port) =>
    whenListening(port, spawn(process.execPath, [`${__dirname}/servers/${name}.mjs`, `${port}`], { stdio: 'ignore' }));
}

export const startNats: Start = (port, folder) => {
  const permissions = '{ subscribe: { deny: "forbidden" }, publish: { deny: "forbidden" } }';
  writeFileSync(
    `${folder}/nats.conf`,
    `listen: "127.0.0.1:-1"
     ping_interval: "500ms"
     ping_max: 3
     websocket { listen: "127.0.0.1:${port}", no_tls: true }
     authorization { users = [{ user: ann, password: secret, permissions: ${permissions} }] }`,
  );
  return whenListening(port, spawn(natsServer, ['-c', `${folder}/nats.conf`], { stdio: 'ignore' }));
};

export const startRabbitmq: Start = async (port, folder) => {
  const epmdPort = await freePort();
  const epmd = spawn('epmd', ['-address', '127.0.0.1', '-port', `${epmdPort}`], { stdio: 'ignore' });
  const stopEpmd = await whenListening(epmdPort, epmd);
  // A folder for each start, since a broker that was killed takes long to recover its files.
  const home = `${folder}/${epmdPort}`;
  mkdirSync(home);
  writeFileSync(`${home}/plugins`, '[rabbitmq_web_stomp].');
  writeFileSync(
    `${home}/rabbitmq.conf`,
    [
      'listeners.tcp = none',
      'stomp.listeners.tcp = none',
      'web_stomp.tcp.ip = 127.0.0.1',
      `web_stomp.tcp.port = ${port}`,
      'distribution.listener.interface = 127.0.0.1',
      'default_user = ann',
      'default_pass = secret',
    ].join('\n'),
  );
  const env = {
    PATH: process.env.PATH,
    LANG: 'C.UTF-8',
    HOME: home,
    ERL_EPMD_PORT: `${epmdPort}`,
    RABBITMQ_NODENAME: 'rabbit@localhost',
    RABBITMQ_DIST_PORT: `${await freePort()}`,
    RABBITMQ_CONFIG_FILE: `${home}/rabbitmq.conf`,
    RABBITMQ_ENABLED_PLUGINS_FILE: `${home}/plugins`,
    RABBITMQ_MNESIA_BASE: home,
    RABBITMQ_LOG_BASE: home,
    RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS: '-start_epmd false -kernel inet_dist_use_interface {127,0,0,1} -noinput',
    // With this the script becomes the broker, and does not leave it behind as a child when it is killed.
    RABBITMQ_ALLOW_INPUT: 'true',
  };
  const stop = await whenListening(port, spawn(rabbitmq as string, { env, cwd: home, stdio: 'ignore' }), 90_000).catch(
    (error) => stopEpmd().then(() => Promise.reject(error)),
  );
  return () => stop().then(stopEpmd);
};
