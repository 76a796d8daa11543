// `packInto.ts <folder>`: installs the packed package there, as a user would have it, without saving it as a dependency.
import { execSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

const scratch = mkdtempSync(join(tmpdir(), 'rx-socket-pack-'));
try {
  const name = execSync(`npm pack --silent --ignore-scripts --pack-destination "${scratch}"`, {
    encoding: 'utf8',
  }).trim();
  execSync(`npm install --silent --no-save "${join(scratch, name)}"`, { cwd: process.argv[2], stdio: 'inherit' });
} finally {
  rmSync(scratch, { recursive: true });
}
