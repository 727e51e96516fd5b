// BullMQ does all its work in scripts that compute the names of their keys.
'use strict';

const assert = require('node:assert/strict');
const { test } = require('node:test');
const { FlowProducer, Queue, QueueEvents, Worker } = require('bullmq');
const { PATIENCE_MILLISECONDS, address: connection, range, waitUntil } = require('./setting');

/**
 * @typedef {object} Bench
 * @property {Queue} queue
 * @property {(processor: import('bullmq').Processor, options?: object) => Worker} work
 *   Starts a worker on the queue.
 * @property {(job: import('bullmq').Job) => Promise<unknown>} outcome
 *   Waits for the job on the queue's stream of events.
 */

/**
 * Declares a test that has a queue of its own, and fails if BullMQ reports an error.
 * @param {string} title
 * @param {(bench: Bench) => Promise<void>} body
 * @returns {void}
 */
function queueTest(title, body) {
  test(title, { timeout: PATIENCE_MILLISECONDS }, async () => {
    const name = title.replaceAll(/\W+/g, '-');
    const queue = new Queue(name, { connection });
    const events = new QueueEvents(name, { connection, lastEventId: '0' });
    /** @type {Worker[]} */
    const workers = [];
    /** @type {Error[]} */
    const errors = [];
    [queue, events].forEach((part) => part.on('error', (error) => errors.push(error)));
    /** @type {Bench['work']} */
    const work = (processor, options) => {
      const worker = new Worker(name, processor, { connection, ...options });
      workers.push(worker.on('error', (error) => errors.push(error)));
      return worker;
    };
    try {
      await events.waitUntilReady();
      await body({ queue, work, outcome: (job) => job.waitUntilFinished(events) });
      assert.deepEqual(errors, []);
    } finally {
      await Promise.all(workers.map((worker) => worker.close()));
      await Promise.all([events.close(), queue.close()]);
    }
  });
}

queueTest('competing workers run each job once', async ({ queue, work }) => {
  /** @type {number[]} */
  const seen = [];
  /** @type {import('bullmq').Processor} */
  const square = async ({ data }) => {
    seen.push(data.number);
    return data.number ** 2;
  };
  await Promise.all(range(3).map(() => work(square, { concurrency: 4 }).waitUntilReady()));
  await queue.addBulk(range(200).map((number) => ({ name: 'square', data: { number } })));
  await waitUntil(async () => (await queue.getCompletedCount()) === 200);
  assert.deepEqual(seen.toSorted((left, right) => left - right), range(200));
  for (const job of await queue.getCompleted()) {
    assert.equal(job.returnvalue, job.data.number ** 2);
  }
  assert.equal(await queue.getJobCountByTypes('waiting', 'active', 'failed'), 0);
});

queueTest('delayed jobs run when due or promoted', async ({ queue, work, outcome }) => {
  work(async () => Date.now());
  const distant = await queue.add('distant', {}, { delay: 3_600_000 });
  const jobs = await Promise.all([400, 200].map((delay) => queue.add('near', {}, { delay })));
  for (const job of jobs) {
    assert.ok((await outcome(job)) >= job.timestamp + job.opts.delay);
  }
  assert.equal(await distant.getState(), 'delayed');
  await distant.promote();
  await outcome(distant);
  assert.deepEqual(await queue.getJobCounts('delayed', 'completed'), { delayed: 0, completed: 3 });
});

queueTest('jobs are retried up to their limit', async ({ queue, work, outcome }) => {
  work(async ({ attemptsMade, data }) => {
    if (attemptsMade < data.failures) throw new Error(`attempt ${attemptsMade}`);
    return attemptsMade;
  });
  const options = { attempts: 3, backoff: { type: 'exponential', delay: 20 } };
  assert.equal(await outcome(await queue.add('recovers', { failures: 2 }, options)), 2);
  const doomed = await queue.add('fails', { failures: 3 }, options);
  await assert.rejects(outcome(doomed), /attempt 2/);
  const [failed] = await queue.getFailed();
  assert.deepEqual([failed.id, failed.attemptsMade, failed.stacktrace.length], [doomed.id, 3, 3]);
  await failed.retry();
  await waitUntil(() => failed.isCompleted());
});

queueTest('jobs run by priority and then by age', async ({ queue, work, outcome }) => {
  const priorities = { e: 2_000_000, b: 5, a: 1, c: 5, f: 2_000_000, d: 70, g: 2 };
  const jobs = await queue.addBulk(
    Object.entries(priorities).map(([name, priority]) => ({ name, opts: { priority } })),
  );
  await jobs.at(-1).changePriority({ priority: 2_000_001 });
  let order = '';
  work(async ({ name }) => (order += name));
  await Promise.all(jobs.map(outcome));
  assert.equal(order, 'abcdefg');
});

queueTest('a parent gets the results of its children', async ({ queue, work, outcome }) => {
  const producer = new FlowProducer({ connection });
  const queueName = queue.name;
  const children = range(5).map((number) => ({ name: 'child', queueName, data: { number } }));
  const flow = await producer.add({ name: 'parent', queueName, children });
  await producer.close();
  const job = await queue.getJob(flow.job.id);
  assert.equal(await job.getState(), 'waiting-children');
  work(async (job) => job.data.number ?? Object.values(await job.getChildrenValues()).sort());
  assert.deepEqual(await outcome(job), range(5));
});

queueTest('the job of a lost worker goes to another', async ({ queue, work, outcome }) => {
  const job = await queue.add('orphan', {});
  const lost = work(null, { lockDuration: 50 });
  assert.equal((await lost.getNextJob('token')).id, job.id);
  work(async ({ stalledCounter }) => stalledCounter, { stalledInterval: 50 });
  assert.equal(await outcome(job), 1);
});

queueTest('a scheduler repeats its job', async ({ queue, work }) => {
  work(async () => {});
  await queue.upsertJobScheduler('tick', { every: 100, limit: 3 });
  await waitUntil(async () => (await queue.getCompletedCount()) === 3);
  assert.equal(await queue.getJobCountByTypes('delayed', 'waiting', 'active'), 0);
});

queueTest('a queue is paused, inspected and obliterated', async ({ queue, work, outcome }) => {
  await queue.pause();
  await work(async (job) => {
    await job.updateProgress({ done: 0.5 });
    await job.log('halfway');
  }).waitUntilReady();
  const options = { deduplication: { id: 'same' } };
  const job = await queue.add('first', {}, options);
  assert.equal((await queue.add('duplicate', {}, options)).id, job.id);
  await waitUntil(async () => (await queue.getWorkersCount()) === 1);
  assert.equal(await queue.count(), 1);
  await queue.resume();
  await outcome(job);
  assert.deepEqual((await queue.getJob(job.id)).progress, { done: 0.5 });
  assert.deepEqual(await queue.getJobLogs(job.id), { logs: ['halfway'], count: 1 });
  await queue.obliterate();
  assert.equal(await queue.getJob(job.id), undefined);
});
