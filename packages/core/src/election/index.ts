// The face that the layers above see.
export { Election, TAKEOVER_MS, type Voter } from './Election.js';
export { findHost, findPage, type Host, type Page, type Port, whileAwake } from './host.js';
export { holdLock } from './holdLock.js';
