import ganache from 'ganache';

// A provider's key is part of the path.
await ganache
  .server({ logging: { quiet: true }, wallet: { deterministic: true }, server: { rpcEndpoint: '/secret' } })
  .listen(Number(process.argv[2]), '127.0.0.1');
