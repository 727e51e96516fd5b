//! Runs a core's jobs, each under the latches that it needs.

use std::ops::Range;
use std::sync::Arc;

use super::batch::{Batch, Call, Part, Requests, Target};
use super::worker::Worker;
use crate::base::limits::WINDOW_REPLY_BYTES;
use crate::base::shard_set::ShardSet;
use crate::command::{self, Context, Executed, execute};
use crate::keyspace::{Keyspace, Prefetch, Waiter};

/// Keys whose cache misses overlap. More would outrun the processor's queue of misses.
const PREFETCH_KEYS: usize = 16;
/// Of one command's keys, no more than this are prefetched.
const MAX_PREFETCH_KEYS: usize = 128;
/// Latches are let go, for others to have a turn, after about this many calls.
const CALLS_PER_HOLD: usize = 4096;

pub enum Job {
    Batch(Box<Batch>),
    /// Take a waiter that has ended out of its queues.
    Withdraw(Arc<Waiter>),
    Retry(Arc<Waiter>),
    /// A slice of the own shard's background work.
    Tend,
}

/// Keeps two stages of prefetching ahead of execution.
struct Lookahead {
    /// Calls before this have had their entries asked for.
    entries_end: usize,
    /// Calls before this have had their slots asked for.
    slots_end: usize,
    end: usize,
}

impl Worker {
    /// The second step of a round. It stops at a latch that is taken, and the core's waker tells
    /// when to go on. The outbox then has the batches to send back.
    pub fn run(&mut self) {
        while let Some(job) = self.jobs.front() {
            let wanted = match job {
                Job::Batch(batch) => batch.parts[batch.next_part].shards,
                Job::Withdraw(waiter) | Job::Retry(waiter) => waiter.shards,
                Job::Tend => ShardSet::of(self.home),
            };
            self.is_awaiting_latch = !self.keyspace.acquire(wanted);
            if self.is_awaiting_latch {
                return;
            }
            let batch = self.jobs.pop_front().and_then(|job| self.run_job(job));
            command::serve_waiters(&mut self.keyspace, &self.server);
            if self.keyspace.needs_tending() {
                self.cron.hurry();
            }
            self.keyspace.release();
            match batch {
                Some(batch) if batch.next_part < batch.parts.len() => {
                    self.jobs.push_front(Job::Batch(batch))
                }
                Some(batch) if batch.origin == self.home => self.take_back(batch),
                Some(batch) => self.outbox.push((batch.origin, batch)),
                None => {}
            }
        }
    }

    fn run_job(&mut self, job: Job) -> Option<Box<Batch>> {
        match job {
            Job::Batch(mut batch) => {
                self.run_parts(&mut batch);
                return Some(batch);
            }
            Job::Withdraw(waiter) => self.keyspace.withdraw(&waiter),
            Job::Retry(waiter) => command::retry(&mut self.keyspace, &self.server, &waiter),
            Job::Tend => {
                let is_unfinished = self.keyspace.tend();
                self.keyspace.refresh();
                self.cron.tended(is_unfinished, self.keyspace.now());
            }
        }
        None
    }

    /// Runs the batch's next parts, as far as the held latches cover them.
    fn run_parts(&mut self, batch: &mut Batch) {
        let (held, first) = (self.keyspace.held(), batch.next_part);
        let start = batch.parts[first].calls.start;
        let is_covered =
            |part: &&Part| held.covers(part.shards) && part.calls.start < start + CALLS_PER_HOLD;
        batch.next_part += batch.parts[first..].iter().take_while(is_covered).count();
        let end = batch.parts[batch.next_part - 1].calls.end;
        let mut lookahead = Lookahead { entries_end: start, slots_end: start, end };
        let (mut calls, mut errors) = (0, 0);
        for index in first..batch.next_part {
            errors += self.run_part(batch, index, &mut lookahead);
            calls += batch.parts[index].done - batch.parts[index].calls.start;
        }
        self.keyspace.prefetch_entries(&mut self.prefetch);
        let counters = self.counters();
        counters.error_replies.add(errors);
        match batch.target {
            Target::Spanning => counters.spanning_commands.add(calls),
            _ if batch.origin == self.home => counters.local_commands.add(calls),
            _ => counters.forwarded_commands.add(calls),
        }
    }

    /// Returns the count of error replies.
    #[inline]
    fn run_part(&mut self, batch: &mut Batch, index: usize, lookahead: &mut Lookahead) -> usize {
        let Batch { requests, calls, parts, reply, .. } = batch;
        let (part, mut errors) = (&mut parts[index], 0);
        part.reply_start = reply.len();
        reply.set_protocol(part.protocol);
        let mut cx = Context::new(&mut self.keyspace, reply, &self.server, part.caller, None);
        while part.done < part.calls.end && cx.reply.len() - part.reply_start < WINDOW_REPLY_BYTES {
            if part.done >= lookahead.entries_end {
                lookahead.advance(part.done, cx.keyspace, &mut self.prefetch, requests, calls);
            }
            let call = &mut calls[part.done];
            let request = requests.of(call);
            cx.keyspace.select(call.database);
            match execute(&mut cx, call.command, request) {
                Executed::Replied => {}
                Executed::Failed => errors += 1,
                Executed::Widened(shards) => {
                    part.widened = Some(shards);
                    break;
                }
                Executed::Blocked(wait) => {
                    let shards = call.command.shards(request, cx.keyspace.shards());
                    let waiter =
                        Waiter::new(*wait, part.caller, call.database, part.protocol, shards);
                    cx.keyspace.register(part.waiter.insert(waiter));
                }
            }
            call.reply_end = cx.reply.len();
            part.done += 1;
        }
        errors
    }
}

impl Lookahead {
    /// Asks for the entries of the calls from `next` on, and for the slots of those after them.
    fn advance(
        &mut self,
        next: usize,
        keyspace: &Keyspace,
        prefetch: &mut Prefetch,
        requests: &Requests,
        calls: &[Call],
    ) {
        let ask_for_slots = |range: Range<usize>, prefetch: &mut Prefetch| {
            let mut end = range.start;
            while end < range.end
                && prefetch.len() < PREFETCH_KEYS
                && end < range.start + PREFETCH_KEYS
            {
                prefetch_slots(keyspace, prefetch, &calls[end], requests);
                end += 1;
            }
            end
        };
        if next >= self.slots_end {
            self.slots_end = ask_for_slots(next..self.end, prefetch);
        }
        keyspace.prefetch_entries(prefetch);
        self.entries_end = self.slots_end;
        self.slots_end = ask_for_slots(self.slots_end..self.end, prefetch);
    }
}

#[inline]
fn prefetch_slots(keyspace: &Keyspace, prefetch: &mut Prefetch, call: &Call, requests: &Requests) {
    let request = requests.of(call);
    if let Some(key) = call.command.only_key.and_then(|index| request.get(index.into())) {
        return keyspace.prefetch_slots(call.database, key, prefetch);
    }
    call.command.for_each_key(request, |key, _| {
        if prefetch.len() < MAX_PREFETCH_KEYS {
            keyspace.prefetch_slots(call.database, key, prefetch);
        }
    });
}
