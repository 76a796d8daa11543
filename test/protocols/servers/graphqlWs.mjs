import { buildSchema } from 'graphql';
import { useServer } from 'graphql-ws/use/ws';
import { EventEmitter, on } from 'node:events';
import { WebSocketServer } from 'ws';

const topics = new EventEmitter();
const schema = buildSchema(`
  type Query { echo(value: String!): String }
  type Mutation { publish(topic: String!, value: String!): Boolean }
  type Subscription { on(topic: String!): String, countdown: Int }
`);
const roots = {
  query: { echo: ({ value }) => value },
  mutation: { publish: ({ topic, value }) => topics.emit(topic, value) },
  subscription: {
    on: ({ topic }) => on(topics, topic),
    countdown: async function* () {
      for (const countdown of [3, 2, 1]) yield { countdown };
    },
  },
};
schema.getSubscriptionType().getFields().on.resolve = ([value]) => value;

const server = new WebSocketServer({ host: '127.0.0.1', port: Number(process.argv[2]) });
useServer({ schema, roots, onConnect: ({ connectionParams }) => connectionParams.token === 'secret' }, server, 1000);
