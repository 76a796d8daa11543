require('./mainJob.cjs')(require('rx-socket-connector'), require('rx-socket-connector/node'));
