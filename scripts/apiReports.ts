import { readdirSync } from 'node:fs';

/** The report of each entry point's public surface: as built, and as committed. */
export function apiReports(): { built: string; committed: string }[] {
  return readdirSync('packages').flatMap((name) =>
    readdirSync(`packages/${name}/build`)
      .filter((file) => file.endsWith('.api.md'))
      .map((file) => ({ built: `packages/${name}/build/${file}`, committed: `api/${file}` })),
  );
}
