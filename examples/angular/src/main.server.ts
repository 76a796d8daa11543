import type { ApplicationRef } from '@angular/core';
import { bootstrapApplication, type BootstrapContext } from '@angular/platform-browser';
import { provideServerRendering, RenderMode, withRoutes } from '@angular/ssr';
import { App } from './app/app';
import { appProviders } from './app/app.config';

export default function bootstrap(context: BootstrapContext): Promise<ApplicationRef> {
  const server = provideServerRendering(withRoutes([{ path: '**', renderMode: RenderMode.Prerender }]));
  return bootstrapApplication(App, { providers: [...appProviders, server] }, context);
}
