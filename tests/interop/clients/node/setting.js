// What the suites share: where the server is, and how to wait for it.
'use strict';

const assert = require('node:assert/strict');
const { setTimeout: sleep } = require('node:timers/promises');

const PATIENCE_MILLISECONDS = 30_000;

assert.ok(process.env.SLOTWISE_PORT, 'SLOTWISE_PORT is not set: run this through scripts/interop');

/** @type {{host: string, port: number}} */
const address = { host: '127.0.0.1', port: Number(process.env.SLOTWISE_PORT) };

/**
 * @param {number} length
 * @returns {number[]} The numbers from zero up.
 */
function range(length) {
  return [...Array(length).keys()];
}

/**
 * @param {() => boolean | Promise<boolean>} condition
 * @returns {Promise<void>}
 */
async function waitUntil(condition) {
  const deadline = Date.now() + PATIENCE_MILLISECONDS;
  while (!(await condition())) {
    assert.ok(Date.now() < deadline, `this never came to hold: ${condition}`);
    await sleep(10);
  }
}

module.exports = { PATIENCE_MILLISECONDS, address, range, waitUntil };
