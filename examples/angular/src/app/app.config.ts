import { provideZoneChangeDetection, provideZonelessChangeDetection } from '@angular/core';
import { provideClientHydration } from '@angular/platform-browser';
import { provideRouter } from '@angular/router';
import { About } from './about';
import { Dashboard } from './dashboard';
import { socketProviders } from './socket';

export const appProviders = [
  // The `zone` build configuration adds zone.js. Nothing else in the app differs.
  'Zone' in globalThis ? provideZoneChangeDetection() : provideZonelessChangeDetection(),
  provideClientHydration(),
  socketProviders,
  provideRouter([
    { path: '', component: Dashboard },
    { path: 'about', component: About },
  ]),
];
