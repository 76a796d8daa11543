// What the layers above may import.
export { Election, DEFAULT_TAKEOVER_MS, type ElectionListener } from './Election.js';
export {
  findPageWithLocks,
  findPage,
  type PageWithLocks,
  type BrowserPage,
  type ChannelPort,
  watchBeforeUnload,
  watchPageSleep,
  watchPageVisible,
} from './page.js';
export { holdLock } from './holdLock.js';
