// `npm start` shows one socket being shared, lost and resumed. `npm start -- ws://host/path` talks to your own server.
import { runConsole } from './console.js';
import { runTour } from './tour.js';

const url = process.argv[2];
try {
  await (url === undefined ? runTour() : runConsole(url));
} catch (error) {
  console.error(error instanceof Error ? error.message : error);
  process.exitCode = 1;
}
