// node-redis, in both protocols.
'use strict';

const assert = require('node:assert/strict');
const { test } = require('node:test');
const { WatchError, createClient, defineScript } = require('redis');
const { PATIENCE_MILLISECONDS, address, range, waitUntil } = require('./setting');

/** @typedef {import('redis').RedisClientType} Client */

const scripts = {
  add: defineScript({
    NUMBER_OF_KEYS: 1,
    SCRIPT: "return redis.call('INCRBY', KEYS[1] .. ':computed', ARGV[1])",
    /** @type {(parser: import('redis').CommandParser, key: string, amount: number) => void} */
    parseCommand(parser, key, amount) {
      parser.pushKey(key);
      parser.push(String(amount));
    },
  }),
};

/**
 * Declares a test for each protocol, with two connections to an empty server.
 * @param {string} title
 * @param {(client: Client, other: Client) => Promise<void>} body
 * @param {import('redis').RedisClientOptions[]} [variants]
 * @returns {void}
 */
function clientTest(title, body, variants = [{ RESP: 2 }, { RESP: 3 }]) {
  for (const options of variants) {
    const name = `${title}, in RESP${options.RESP}`;
    test(name, { timeout: PATIENCE_MILLISECONDS }, async (context) => {
      const connect = () => createClient({ socket: address, scripts, ...options }).connect();
      const [client, other] = await Promise.all([connect(), connect()]);
      context.after(() => [client, other].forEach((each) => each.destroy()));
      await client.flushAll();
      assert.equal((await client.clientInfo()).resp, options.RESP);
      await body(client, other);
    });
  }
}

clientTest('commands of one tick reply in order', async (client) => {
  const keys = range(500).map((number) => `key:${number}`);
  const sums = keys.map((key, number) => client.incrBy(key, number));
  const replies = await Promise.all([...sums, client.mGet(keys)]);
  assert.deepEqual(replies, [...range(500), range(500).map(String)]);
  const scanned = new Set();
  for await (const page of client.scanIterator()) page.forEach((key) => scanned.add(key));
  assert.deepEqual(scanned, new Set(keys));
});

clientTest('replies become native values', async (client) => {
  const ranks = [{ value: 'low', score: 1.5 }, { value: 'high', score: Infinity }];
  await Promise.all([client.hSet('hash', { field: 'value' }), client.zAdd('ranks', ranks)]);
  assert.deepEqual({ ...(await client.hGetAll('hash')) }, { field: 'value' });
  assert.deepEqual(await client.zRangeWithScores('ranks', 0, -1), ranks);
  assert.deepEqual(await client.zmScore('ranks', ['low', 'none']), [1.5, null]);
  await assert.rejects(client.get('hash'), /WRONGTYPE/);
});

clientTest('a transaction fails if a watched key has changed', async (client, other) => {
  await client.watch(['a', 'b']);
  await other.set('b', 'other');
  await assert.rejects(client.multi().set('c', 'mine').exec(), WatchError);
  await client.watch(['a', 'b']);
  const replies = await client.multi().rename('b', 'a').mGet(['a', 'b', 'c']).exec();
  assert.deepEqual(replies, ['OK', ['other', null, null]]);
});

clientTest('a script runs alone and in a transaction', async (client) => {
  await client.scriptFlush();
  assert.equal(await client.add('a', 2), 2);
  assert.deepEqual(await client.multi().add('a', 3).get('a:computed').exec(), [5, '5']);
});

clientTest('channels, patterns and shard channels deliver in order', async (client, other) => {
  /** @type {string[]} */
  const received = [];
  /** @type {(message: string) => number} */
  const listener = (message) => received.push(message);
  await client.subscribe('news', listener);
  await client.pSubscribe('log.*', listener);
  await client.sSubscribe('orders', listener);
  const publishers = [
    (message) => other.publish('news', message),
    (message) => other.publish('log.x', message),
    (message) => other.sPublish('orders', message),
  ];
  const messages = range(90).map(String);
  await Promise.all(messages.map((message, index) => publishers[index % 3](message)));
  await waitUntil(() => received.length === 90);
  assert.deepEqual(received, messages);
  await client.unsubscribe('news');
  assert.equal(await other.publish('news', 'late'), 0);
});

clientTest('a blocked move is served by a push', async (client, other) => {
  const moved = client.blMove('a', 'b', 'LEFT', 'RIGHT', 0);
  await waitUntil(async () => /^blocked_clients:1\b/m.test(await other.info('clients')));
  await other.rPush('a', 'job');
  assert.deepEqual([await other.lRange('b', 0, -1), await moved], [['job'], 'job']);
});

clientTest(
  'the client-side cache holds a value until another client changes it',
  async (client, other) => {
    await other.mSet({ a: 'old', b: 'old' });
    for (const _ of range(3)) assert.deepEqual(await client.mGet(['a', 'b']), ['old', 'old']);
    assert.ok(client.clientSideCache.stats().hitCount > 0);
    await other.set('b', 'new');
    await waitUntil(async () => (await client.mGet(['a', 'b']))[1] === 'new');
  },
  [{ RESP: 3, clientSideCache: { ttl: 0, maxEntries: 0 } }],
);
