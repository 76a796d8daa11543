import { exec } from 'node:child_process';

/** Runs a command as from a user's own terminal, and gives its output. A failure shows all of that. */
export function sh(command: string, cwd = '.') {
  const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !/^(npm_|JEST_|NODE_ENV)/.test(name)));
  return new Promise<string>((resolve, reject) =>
    exec(command, { cwd, env: { ...env, NO_COLOR: '1' }, timeout: 600_000 }, (error, stdout, stderr) =>
      error ? reject(new Error(`${command}\n${stdout}${stderr}`)) : resolve(stdout + stderr),
    ),
  );
}
