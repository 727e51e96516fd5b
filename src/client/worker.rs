//! The state of one core, the start of its pass, and what it trades with other cores.

use std::collections::{BTreeSet, VecDeque};
use std::os::fd::RawFd;
use std::rc::Rc;
use std::sync::Arc;

use super::batch::{Batch, Batches};
use super::connection::{Connection, Connections};
use super::cron::Cron;
use super::moving::Balance;
use super::pause::Paused;
use super::run::Job;
use super::traffic::Action;
use crate::base::clock::Timestamp;
use crate::base::ids::Caller;
use crate::base::shard_set::ShardId;
use crate::command::table::RecentCommand;
use crate::config::Settings;
use crate::keyspace::{Keyspace, LogOffset};
use crate::resp::Span;
use crate::server::{Counters, Notice, Server};

pub struct Worker {
    pub(super) home: ShardId,
    pub(super) server: Arc<Server>,
    pub(super) keyspace: Keyspace,
    pub(super) connections: Connections,
    /// Connections with input to plan.
    pub(super) ready: Vec<RawFd>,
    /// Connections whose windows have come back.
    pub(super) returned: Vec<RawFd>,
    pub(super) batches: Batches,
    /// Work that needs latches. There are a few for each core and connection at most.
    pub(super) jobs: VecDeque<Job>,
    pub(super) is_awaiting_latch: bool,
    /// While a script runs with the core's keyspace, this one, which holds nothing, takes its place.
    pub(super) stand_in: Option<Box<Keyspace>>,
    pub(super) is_in_script: bool,
    pub(super) block_deadlines: BTreeSet<(Timestamp, RawFd)>,
    /// Connections with a hold, and the first time at which one of those ends.
    pub(super) held: Vec<Caller>,
    pub(super) hold_deadline: Option<Timestamp>,
    pub(super) paused: Paused,
    /// The connections that it feeds.
    pub(super) replicas: Vec<Caller>,
    /// `maxmemory-clients` in bytes, as of this pass.
    pub(super) client_memory_limit: usize,
    /// Batches that have run, and how far the log must be stored before each is answered.
    pub(super) unlogged: VecDeque<(LogOffset, Box<Batch>)>,
    pub(super) cron: Cron,
    pub(super) spans: Vec<Span>,
    pub(super) recent: RecentCommand,
    pub(super) outbox: Vec<(ShardId, Box<Batch>)>,
    pub(super) actions: Vec<Action>,
    pub(super) balance: Balance,
    /// No socket is read, since the server is about to save and stop.
    pub(super) is_settling: bool,
    pub(super) is_draining: bool,
}

impl Worker {
    pub fn new(server: Arc<Server>, home: ShardId) -> Self {
        let keyspace = Keyspace::new(Arc::clone(&server.shards), home);
        Self {
            home,
            batches: Batches::new(home, server.shards.count()),
            cron: Cron::new(keyspace.now()),
            server,
            keyspace,
            connections: Connections::default(),
            ready: Vec::new(),
            returned: Vec::new(),
            jobs: VecDeque::new(),
            is_awaiting_latch: false,
            stand_in: None,
            is_in_script: false,
            block_deadlines: BTreeSet::new(),
            held: Vec::new(),
            hold_deadline: None,
            paused: Paused::default(),
            replicas: Vec::new(),
            client_memory_limit: 0,
            unlogged: VecDeque::new(),
            spans: Vec::new(),
            recent: RecentCommand::default(),
            outbox: Vec::new(),
            actions: Vec::new(),
            balance: Balance::default(),
            is_settling: false,
            is_draining: false,
        }
    }

    pub fn settings(&self) -> &Rc<Settings> {
        self.keyspace.settings()
    }

    /// Starts a pass of the core's loop: reads the clock and the inbox, and does what is due.
    pub fn begin_pass(&mut self) {
        self.keyspace.refresh();
        for notice in self.server.core(self.home).inbox.take() {
            match notice {
                Notice::Arrived(client) => self.open(self.welcome(Connection::new(client))),
                Notice::Moved(connection) => {
                    self.open(connection.downcast().expect("a connection"))
                }
                Notice::Unblocked(caller) => self.resume(caller),
                Notice::Retry(caller) => self.retry(caller),
                Notice::Mail(caller) => self.advance(caller.descriptor),
                Notice::Killed(caller) => self.close_killed(caller),
                Notice::Unwatch(watch) => self.jobs.push_back(Job::Unwatch(watch)),
                Notice::Migrate(migration) => self.server.carry(migration),
                Notice::Migrated(migration) => self.jobs.push_back(Job::Land(migration)),
                Notice::Tend => self.cron.hurry(),
                Notice::Purge => self.purge(),
                Notice::Load(load) => self.jobs.push_back(Job::Load(load)),
                Notice::Delivery(shards) => self.jobs.push_back(Job::Pass(shards)),
                Notice::Errand(errand) => self.jobs.push_back(Job::Errand(errand)),
            }
        }
        self.time_out_blocked();
        self.follow_user_changes();
        self.review_holds();
        self.follow_pause();
        self.follow_client_memory_limit();
        self.follow_shutdown();
        self.measure_load();
        self.tick();
    }

    /// Takes a batch from another core: one to run, or one of ours that has run.
    pub fn deliver(&mut self, batch: Box<Batch>) {
        if batch.origin == self.home {
            self.take_back(batch)
        } else {
            self.jobs.push_back(Job::Batch(batch))
        }
    }

    /// Batches for other cores. With the returns, a core sends another at most twice
    /// `BATCHES_IN_FLIGHT` that it has not yet taken.
    pub fn outbox(&mut self) -> impl Iterator<Item = (ShardId, Box<Batch>)> {
        self.outbox.drain(..)
    }

    /// Exchanges the pending actions for `actions`, which is empty.
    pub fn swap_actions(&mut self, actions: &mut Vec<Action>) {
        if !self.replicas.is_empty() {
            self.feed_replicas();
        }
        std::mem::swap(&mut self.actions, actions);
    }

    /// Whether another round would get on without any news from outside.
    pub fn has_work(&self) -> bool {
        !self.ready.is_empty()
            || !self.returned.is_empty()
            || self.batches.can_seal()
            || !self.jobs.is_empty() && !self.is_awaiting_latch
    }

    /// Whether that would delay only new requests: no other core's batch, and no reply that waits
    /// for a latch, the log or a replica.
    pub fn may_wake_late(&self) -> bool {
        self.server.shards.count() == 1
            && self.jobs.is_empty()
            && self.unlogged.is_empty()
            && self.held.is_empty()
    }

    pub(super) fn counters(&self) -> &Counters {
        &self.server.core(self.home).counters
    }
}
