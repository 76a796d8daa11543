// Installs and builds whatever is out of date, and says nothing when nothing is.
// Arguments name further folders that have an install of their own, and `--task` a turbo task to run too.
// It is plain JavaScript because it runs on a fresh clone, before there is a TypeScript loader.
import { spawnSync } from 'node:child_process';
import { statSync } from 'node:fs';
import { fileURLToPath, URL } from 'node:url';
import { parseArgs } from 'node:util';

/**
 * Runs a command, and shows its output only if it fails.
 * @param {string} command
 * @returns {void}
 */
function run(command) {
  const env = { ...process.env, TURBO_TELEMETRY_DISABLED: '1' };
  const { status, stdout, stderr } = spawnSync(command, { shell: true, encoding: 'utf8', env });
  if (status === 0) return;
  console.error(stdout + stderr);
  process.exit(1);
}

/**
 * @param {string} path
 * @returns {number}
 */
function modifiedAt(path) {
  return statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;
}

/**
 * @param {string} folder
 * @returns {void}
 */
function install(folder) {
  if (modifiedAt(`${folder}/node_modules/.package-lock.json`) >= modifiedAt(`${folder}/package-lock.json`)) return;
  console.error(`Installing ${folder === '.' ? 'and building' : folder}…`);
  // `npm pack --dry-run` passes its flag down, and there would be nothing to build with.
  run(`npm ci --include=dev --no-dry-run --prefix ${folder}`);
}

// Turbo has built what a task needs before it runs that task's script.
if (process.env.TURBO_HASH) process.exit();
process.chdir(fileURLToPath(new URL('..', import.meta.url)));

const { values, positionals } = parseArgs({ options: { task: { type: 'string' } }, allowPositionals: true });

// As core's `prepare`, this runs in the middle of npm's own install. That is what builds an install from git: a `prepare`
// of the root's would make npm warn all who install the tarball.
const installing = process.env.npm_lifecycle_event === 'prepare';
if (!installing) ['.', ...positionals].forEach(install);
run(`npx --no turbo run build ${values.task ?? ''} --output-logs=errors-only`);
