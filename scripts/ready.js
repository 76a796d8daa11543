// Installs and builds whatever is out of date, and says nothing when nothing is.
// Arguments name further folders that have an install of their own.
// It is plain JavaScript because it runs on a fresh clone, before there is a TypeScript loader.
import { spawnSync } from 'node:child_process';
import { statSync } from 'node:fs';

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
  run(`npm ci --include=dev --prefix ${folder}`);
}

// npm runs this as `prepare` in the middle of its own install.
if (process.env.npm_lifecycle_event !== 'prepare') ['.', ...process.argv.slice(2)].forEach(install);
run('npx --no turbo run build --output-logs=errors-only');
