// What the layers above may import. The package's own index picks the public names from this list.
export { multiplex, type TopicHooks } from './multiplex.js';
export { SimpleTopicRegistry } from './SimpleTopicRegistry.js';
export type { Topic } from './Topic.js';
export type * from './types.js';
