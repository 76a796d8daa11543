import { buildSync } from 'esbuild';
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { Browser, Page } from 'playwright-core';
import { WebSocketServer } from 'ws';
import { launchChromium, root } from '../support/chromium.js';
import { chromium, describeWith } from '../support/programs.js';
import { samplesIn } from '../support/samples.js';
import { until } from '../support/waiting.js';

/** Each defines `show(symbols)`, which renders one component of the docs for each. */
const MOUNTS = {
  React: `
    import { createElement, StrictMode } from 'react';
    import { createRoot } from 'react-dom/client';
    const app = createRoot(document.querySelector('main'));
    const row = (symbol, key) => createElement('p', { key }, createElement(Price, { symbol }));
    window.show = (symbols) => app.render(createElement(StrictMode, null, symbols.map(row)));`,
  Vue: `
    import { createApp, h, reactive } from 'vue';
    const state = reactive({ symbols: [] });
    const setup = (props) => {
      const price = usePrice(() => props.symbol);
      return () => h('p', price.value ? props.symbol + ' ' + price.value : '…');
    };
    const Row = { props: ['symbol'], setup };
    createApp(() => state.symbols.map((symbol) => h(Row, { symbol }))).mount('main');
    window.show = (symbols) => void (state.symbols = symbols);`,
};

describeWith(chromium, 'chromium', "the docs' own samples for React and Vue", () => {
  let browser: Browser;
  let page: Page;
  let opened: number;
  let subscribed: string[];
  const server = createServer((_request, response) =>
    response.end('<!doctype html><meta charset="utf-8"><main></main>'),
  );
  const sockets = new WebSocketServer({ server }).on('connection', (socket) => {
    opened++;
    subscribed = [];
    socket.on('message', (data) => {
      const { sub, unsub } = JSON.parse(`${data}`);
      if (unsub) return void subscribed.splice(subscribed.indexOf(unsub), 1);
      subscribed.push(sub);
      socket.send(JSON.stringify({ symbol: sub, price: opened }));
    });
  });

  beforeAll(async () => {
    await once(server.listen(0, '127.0.0.1'), 'listening');
    browser = await launchChromium();
  });
  afterEach(() => page.close());
  afterAll(async () => {
    await browser.close();
    server.close();
  });

  const shows = (...rows: string[]) => until(async () => `${await page.locator('p').allInnerTexts()}` === `${rows}`);

  test.each(Object.entries(MOUNTS))(
    '%s shares one subscription, follows a prop, and cleans up',
    async (_name, mount) => {
      const contents = [...samplesIn('docs/react-and-vue.md'), mount].join('\n');
      const { outputFiles } = buildSync({
        stdin: { contents, loader: 'ts', resolveDir: root },
        bundle: true,
        write: false,
      });
      opened = 0;
      page = await browser.newPage();
      await page.goto(`http://127.0.0.1:${(server.address() as any).port}`);
      await page.addScriptTag({ content: outputFiles[0].text });

      await page.evaluate(`show(['BTC', 'BTC'])`);
      await shows('BTC 1', 'BTC 1');
      expect(subscribed).toEqual(['BTC']);
      await page.evaluate(`show(['BTC', 'ETH', 'XRP'])`);
      await shows('BTC 1', 'ETH 1', 'XRP 1');
      await until(() => `${subscribed}` === 'BTC,ETH,XRP');

      for (const socket of sockets.clients) socket.terminate();
      await shows('BTC 2', 'ETH 2', 'XRP 2');
      await page.evaluate('show([])');
      await until(() => !subscribed.length);
      expect(opened).toBe(2);
    },
  );
});
