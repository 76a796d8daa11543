// `npm run api`: accepts the built public surface as the committed one.
import { copyFileSync, readdirSync } from 'node:fs';

for (const name of readdirSync('packages')) copyFileSync(`packages/${name}/build/${name}.api.md`, `api/${name}.api.md`);
