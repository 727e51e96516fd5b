// Keeps writing through ioredis's cluster client, as `../cluster_writer.py` describes.
'use strict';

const { setTimeout: sleep } = require('node:timers/promises');
const { Cluster } = require('ioredis');

const PUSH = "return redis.call('rpush', KEYS[1], ARGV[1])";

/**
 * @param {Cluster} client
 * @param {string[]} lists
 * @param {number} number
 * @returns {Promise<Error | undefined>} The first failure, once no write is under way.
 */
async function writeRound(client, lists, number) {
  const writes = lists.flatMap((name, index) => [
    client.set(`${name}:${number}`, number),
    index % 3 === 2 ? client.eval(PUSH, 1, name, number) : client.rpush(name, number),
  ]);
  const outcomes = await Promise.allSettled(writes);
  return outcomes.find((outcome) => outcome.status === 'rejected')?.reason;
}

/**
 * @param {string} port
 * @param {string[]} lists
 * @returns {Promise<void>}
 */
async function main(port, ...lists) {
  const client = new Cluster([{ host: '127.0.0.1', port: Number(port) }]);
  client.on('error', (error) => console.log(`error ${error}`));
  process.stdin.resume();
  for (let number = 0; !process.stdin.readableEnded; ) {
    const error = await writeRound(client, lists, number);
    console.log(error ? `error ${error}` : `${number++}`);
    await sleep(error ? 100 : 0);
  }
  client.disconnect();
}

main(...process.argv.slice(2));
