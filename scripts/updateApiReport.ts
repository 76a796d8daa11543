// `npm run api`: accepts the built public surface as the committed one.
import { copyFileSync } from 'node:fs';
import { apiReports } from './apiReports.js';

for (const { built, committed } of apiReports()) copyFileSync(built, committed);
