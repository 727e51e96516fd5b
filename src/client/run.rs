//! Runs a core's jobs, each under the latches that it needs.

use std::sync::Arc;

use super::batch::{Batch, Call, Target};
use super::runner::Runner;
use super::worker::Worker;
use crate::base::clock::Budget;
use crate::base::shard_set::{ShardId, ShardSet};
use crate::command::{self, Error};
use crate::keyspace::{Keyspace, Waiter, Watch};
use crate::resp::Reply;
use crate::server::migration::Migration;
use crate::server::{Errand, Load, Notice, Server};

pub enum Job {
    Batch(Box<Batch>),
    /// Evict among all shards before this batch, whose writes were large, is answered.
    Evict(Box<Batch>),
    /// Take a waiter that has ended out of its queues.
    Withdraw(Arc<Waiter>),
    Retry(Arc<Waiter>),
    Unwatch(Box<Watch>),
    /// Delete the keys that MIGRATE has taken elsewhere.
    Land(Box<Migration>),
    /// A slice of the own shard's background work.
    Tend,
    /// Copy the own shard's figures to where `metrics-port` reads them.
    Publish,
    Load(Box<Load>),
    Errand(Errand),
    /// Take these latches and let them go: to apply a master's stream, or because a place in a
    /// latch's queue cannot be given up.
    Pass(Box<ShardSet>),
}

impl Worker {
    /// The second step of a round. It stops at a latch that is taken, and the core's waker tells
    /// when to go on. The outbox then has the batches to send back.
    ///
    /// A long script calls `serve` now and then, which should do a whole pass without waiting.
    pub fn run(&mut self, serve: &mut dyn FnMut(&mut Self)) {
        self.run_jobs(serve);
        self.send_back_logged();
    }

    fn run_jobs(&mut self, serve: &mut dyn FnMut(&mut Self)) {
        while let Some(job) = self.jobs.front() {
            let wanted = match job {
                Job::Batch(batch) => batch.parts[batch.next_part].shards,
                Job::Withdraw(waiter) | Job::Retry(waiter) => waiter.shards,
                Job::Evict(_) | Job::Errand(_) => self.server.shards.all(),
                Job::Load(load) => load.shard.map_or(self.server.shards.all(), ShardSet::of),
                Job::Unwatch(watch) => watch.shards,
                Job::Land(migration) => migration.shards,
                Job::Tend | Job::Publish => ShardSet::of(self.home),
                Job::Pass(shards) => **shards,
            };
            self.is_awaiting_latch = self.is_in_script || !self.keyspace.acquire(wanted);
            if self.is_awaiting_latch {
                return self.refuse_batches_if_busy(wanted);
            }
            if self.keyspace.is_replica() && self.server.has_delivery() {
                command::catch_up(&mut self.keyspace, &self.server);
            }
            let batch = self.jobs.pop_front().and_then(|job| self.run_job(job, serve));
            command::settle(&mut self.keyspace, &self.server, None);
            if self.keyspace.needs_tending() {
                self.cron.hurry();
            }
            let has_overshot = self.keyspace.has_overshot();
            self.keyspace.release();
            match batch {
                Some(batch) if batch.next_part < batch.parts.len() => {
                    self.jobs.push_front(Job::Batch(batch))
                }
                Some(batch) if has_overshot => self.jobs.push_front(Job::Evict(batch)),
                Some(batch) => self.finish_batch(batch),
                None => {}
            }
        }
    }

    fn run_job(&mut self, job: Job, serve: &mut dyn FnMut(&mut Self)) -> Option<Box<Batch>> {
        match job {
            Job::Batch(mut batch) => {
                self.run_batch(&mut batch, serve);
                return Some(batch);
            }
            Job::Evict(batch) => {
                self.keyspace.evict_excess(&Budget::slice());
                return Some(batch);
            }
            Job::Withdraw(waiter) => self.keyspace.withdraw(&waiter),
            Job::Retry(_) | Job::Land(_) if self.keyspace.pause().is_some() => self.put_off(job),
            Job::Retry(waiter) => command::retry(&mut self.keyspace, &self.server, &waiter),
            Job::Land(migration) => command::land(&mut self.keyspace, &self.server, *migration),
            Job::Unwatch(watch) => _ = self.keyspace.unwatch(*watch),
            Job::Tend => self.tend(),
            Job::Publish => self.publish_figures(),
            Job::Load(load) => self.take_in(*load),
            Job::Errand(errand) => errand(&self.server, &mut self.keyspace),
            Job::Pass(_) => {}
        }
        None
    }

    fn run_batch(&mut self, batch: &mut Batch, serve: &mut dyn FnMut(&mut Self)) {
        let calls = if batch.has_script {
            self.run_scripts(batch, serve)
        } else {
            Runner { keyspace: &mut self.keyspace, server: &self.server, serve: None }.run(batch)
        };
        let counters = self.counters();
        match batch.target {
            Target::Spanning => counters.spanning_commands.add(calls),
            _ if batch.origin == self.home => counters.local_commands.add(calls),
            _ => counters.forwarded_commands.add(calls),
        }
    }

    /// The batch takes the keyspace and its latches away, so that the rest of the worker is free
    /// to answer BUSY and SCRIPT KILL from within a script.
    fn run_scripts(&mut self, batch: &mut Batch, serve: &mut dyn FnMut(&mut Self)) -> usize {
        let server = Arc::clone(&self.server);
        let new = || Box::new(Keyspace::new(Arc::clone(&server.shards), self.home));
        let mut keyspace = self.stand_in.take().unwrap_or_else(new);
        std::mem::swap(&mut self.keyspace, &mut keyspace);
        self.is_in_script = true;
        let serve: Option<&mut dyn FnMut()> = Some(&mut || serve(self));
        let calls = Runner { keyspace: &mut keyspace, server: &server, serve }.run(batch);
        (self.is_in_script, self.is_awaiting_latch) = (false, false);
        std::mem::swap(&mut self.keyspace, &mut keyspace);
        self.stand_in = Some(keyspace);
        calls
    }

    /// Commands that were already waiting when a script became busy are told so too.
    fn refuse_batches_if_busy(&mut self, awaited: ShardSet) {
        let Some(reply) = self.server.busy_reply() else { return };
        if !self.is_in_script && matches!(self.jobs.front(), Some(Job::Batch(_))) {
            self.jobs.push_front(Job::Pass(Box::new(awaited)));
        }
        let error = Error::from(reply);
        for job in std::mem::take(&mut self.jobs) {
            match job {
                Job::Batch(mut batch) => {
                    self.refuse_rest(&mut batch, &error);
                    self.send_back_once_logged(batch);
                }
                other => self.jobs.push_back(other),
            }
        }
    }

    fn refuse_rest(&self, batch: &mut Batch, error: &Error) {
        batch.expect_replies();
        for part in &mut batch.parts[batch.next_part..] {
            (part.reply_start, part.done) = (batch.reply.len(), part.calls.end);
            for index in part.calls.clone() {
                batch.calls[index].refuse(error, &mut batch.reply, &self.server, self.home);
                batch.reply_ends[index] = batch.reply.len();
            }
        }
    }
}

impl Call {
    /// Answers it with `error` in place of running it. A transaction is discarded.
    pub(super) fn refuse(
        &mut self,
        error: &Error,
        reply: &mut Reply,
        server: &Server,
        core: ShardId,
    ) {
        let transaction = self.cargo.as_mut().and_then(|cargo| cargo.transaction.take());
        let error = if transaction.is_some() { &error.discarding_transaction() } else { error };
        if let Some(watch) = transaction.and_then(|transaction| transaction.watch) {
            server.core(core).inbox.post(Notice::Unwatch(watch));
        }
        if let Some(queue) = self.open_transaction() {
            queue.spoil();
        }
        reply.error(error.text());
        command::count_refusal(server, core, Some(self.command), error.text());
    }
}
