import { bundleScript } from '../support/chromium.js';

/** Leaves the page's part of the contract in the global `bundle`. */
export function pageScript() {
  const worker = JSON.stringify(bundleScript(`${__dirname}/lateWorker.ts`));
  return `var workerScript = ${worker};\n${bundleScript(`${__dirname}/page.ts`)}`;
}
