import { bootstrapApplication } from '@angular/platform-browser';
import { App } from './app/app';
import { appProviders } from './app/app.config';

bootstrapApplication(App, { providers: appProviders }).then(
  // Hydration waits for stability, so the end-to-end test checks that a live socket does not hold it back.
  (app) => app.isStable.subscribe((stable) => (document.body.dataset['stable'] = String(stable))),
  console.error,
);
