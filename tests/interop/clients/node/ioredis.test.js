// ioredis, in both protocols.
'use strict';

const assert = require('node:assert/strict');
const { once } = require('node:events');
const { test } = require('node:test');
const { Redis } = require('ioredis');
const { PATIENCE_MILLISECONDS, address, range, waitUntil } = require('./setting');

/**
 * Declares a test for each protocol, with two connections to an empty server.
 * @param {string} title
 * @param {(client: Redis, other: Redis) => Promise<void>} body
 * @param {import('ioredis').RedisOptions} [options]
 * @returns {void}
 */
function clientTest(title, body, options) {
  for (const protocol of [2, 3]) {
    test(`${title}, in RESP${protocol}`, { timeout: PATIENCE_MILLISECONDS }, async (context) => {
      const [client, other] = range(2).map(() => new Redis({ ...address, protocol, ...options }));
      context.after(() => [client, other].forEach((each) => each.disconnect()));
      await Promise.all([client.flushall(), other.ping()]);
      assert.match(await client.client('INFO'), new RegExp(` resp=${protocol} `));
      await body(client, other);
    });
  }
}

clientTest('a pipeline replies in order around an error', async (client) => {
  const keys = range(500).map((number) => `key:${number}`);
  const pipeline = client.pipeline(keys.map((key, number) => ['incrby', key, number]));
  const replies = await pipeline.lpush(keys[0], 'x').mget(keys).exec();
  assert.deepEqual(replies.pop(), [null, range(500).map(String)]);
  assert.match(replies.pop()[0].message, /^WRONGTYPE/);
  assert.deepEqual(replies, range(500).map((number) => [null, number]));
  assert.deepEqual(new Set((await client.scanStream().toArray()).flat()), new Set(keys));
});

clientTest(
  'automatic pipelines keep the order of each key',
  async (client) => {
    const counts = await Promise.all(range(400).map((number) => client.incr(`key:${number % 8}`)));
    assert.deepEqual(counts, range(400).map((number) => Math.floor(number / 8) + 1));
  },
  { enableAutoPipelining: true },
);

clientTest('a transaction runs whole or not at all', async (client, other) => {
  await client.watch('a', 'b');
  await other.set('b', 'other');
  assert.equal(await client.multi().set('c', 'mine').exec(), null);
  await assert.rejects(client.multi().set('c', 'mine').call('GET').exec(), /EXECABORT/);
  const replies = await client.multi().rename('b', 'a').mget('a', 'b', 'c').exec();
  assert.deepEqual(replies, [[null, 'OK'], [null, ['other', null, null]]]);
});

clientTest('a defined command survives a flush of scripts', async (client, other) => {
  const lua = "return redis.call('APPEND', KEYS[1] .. ':computed', ARGV[1])";
  client.defineCommand('extend', { numberOfKeys: 1, lua });
  const bytes = Buffer.from(range(256));
  assert.equal(await client.extend('a', bytes), 256);
  await other.script('FLUSH');
  assert.equal(await client.extend('a', bytes), 512);
  assert.deepEqual(await other.getBuffer('a:computed'), Buffer.concat([bytes, bytes]));
});

clientTest('a subscriber gets messages again after it reconnects', async (client, other) => {
  /** @type {string[]} */
  const received = [];
  client.on('message', (_, message) => received.push(message));
  await client.subscribe('news');
  await Promise.all(range(50).map((number) => other.publish('news', number)));
  await waitUntil(() => received.length === 50);
  client.disconnect(true);
  await once(client, 'ready');
  await waitUntil(async () => (await other.publish('news', 50)) === 1);
  await waitUntil(() => received.length === 51);
  assert.deepEqual(received, range(51).map(String));
});

clientTest('a consumer group blocks for an entry', async (client, other) => {
  await client.xgroup('CREATE', 'stream', 'group', '$', 'MKSTREAM');
  const read = client.xreadgroup('GROUP', 'group', 'me', 'BLOCK', 0, 'STREAMS', 'stream', '>');
  await waitUntil(async () => /^blocked_clients:1\b/m.test(await other.info('clients')));
  const id = await other.xadd('stream', '*', 'field', 'value');
  assert.deepEqual((await read).flat(Infinity), ['stream', id, 'field', 'value']);
  assert.equal(await client.xack('stream', 'group', id), 1);
});
