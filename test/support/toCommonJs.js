// A Jest transform for dependencies that have no CommonJS build.
import { transformSync } from 'esbuild';

export default { process: (source) => ({ code: transformSync(source, { format: 'cjs', target: 'es2022' }).code }) };
