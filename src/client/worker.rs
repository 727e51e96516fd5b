//! The state of one core, and what its runtime tells it and asks of it.

use std::collections::{BTreeSet, VecDeque};
use std::os::fd::RawFd;
use std::rc::Rc;
use std::sync::Arc;

use super::batch::{Batch, Batches, Target};
use super::connection::{Connection, Connections};
use super::cron::Cron;
use super::moving::Balance;
use super::output::Output;
use super::pause::Paused;
use super::run::Job;
use crate::base::clock::Timestamp;
use crate::base::ids::Caller;
use crate::base::shard_set::ShardId;
use crate::base::throttle::warn_sparingly;
use crate::command::table::RecentCommand;
use crate::config::Settings;
use crate::keyspace::{Keyspace, LogOffset};
use crate::resp::{Piece, Span};
use crate::server::{Counters, Notice, Peer, Server};

/// A pipeline's replies are held back, to be sent together, until there are this many bytes.
const FLUSH_BYTES: usize = 64 * 1024;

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

/// What the runtime is to do with a socket.
pub enum Action {
    /// Serve it from now on.
    Open(RawFd),
    /// Send all these bytes, and then call `sent`.
    Send(RawFd, Piece),
    /// Send what it takes at once, unless a send is under way. A close follows.
    SendLast(RawFd, Vec<u8>),
    /// More output or a close is held up behind a send, so do not sleep through its completion.
    AwaitSends,
    /// Go on reading it, or stop for now.
    Listen(RawFd, bool),
    /// It sends large arguments, so for a while ask `lend_room` before each receive.
    ExpectLarge(RawFd),
    /// Stop serving it without closing it, and then call `released`. No send is under way.
    Release(RawFd),
    /// Close it, giving up any send. The worker has forgotten it.
    Close(RawFd),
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

    /// Takes on an accepted socket, or hands it to a core with fewer. `false` past `maxclients`.
    pub fn admit(&mut self, peer: Peer) -> bool {
        let limit = self.settings().maxclients.saturating_sub(self.server.bus_share_of_clients());
        let Some(client) = self.server.clients.admit(peer, self.home, limit) else {
            self.counters().rejected_connections.add(1);
            return false;
        };
        self.counters().connections.add(1);
        if client.home() == self.home {
            self.open(self.welcome(Connection::new(client)));
        } else {
            self.server.core(client.home()).inbox.post(Notice::Arrived(client));
        }
        true
    }

    pub fn receive(&mut self, descriptor: RawFd, bytes: &[u8]) {
        self.counters().input_bytes.add(bytes.len());
        let Some(connection) = self.connections.get(descriptor) else { return };
        if connection.tunnel.is_some() {
            return self.receive_records(descriptor, bytes);
        }
        if connection.has_ended || connection.session.is_closing {
            return;
        }
        if connection.add_input(bytes, self.keyspace.settings().proto_max_bulk_len) {
            self.actions.push(Action::ExpectLarge(descriptor));
        }
        self.note_input(descriptor);
    }

    /// The connection's input has grown.
    #[inline(always)]
    pub(super) fn note_input(&mut self, descriptor: RawFd) {
        let Some(connection) = self.connections.get(descriptor) else { return };
        connection.last_active = self.keyspace.now();
        connection.is_starved = false;
        if connection.input.len() > self.keyspace.settings().client_query_buffer_limit {
            self.refuse_input(descriptor);
        } else if connection.is_ready {
            return;
        }
        self.advance(descriptor);
    }

    /// The client has closed its side. What it sent before still runs, and is answered.
    pub fn end_input(&mut self, descriptor: RawFd) {
        if let Some(connection) = self.connections.get(descriptor) {
            connection.has_ended = true;
            self.advance(descriptor);
        }
    }

    /// The client has read part of a send, so it is not idle.
    pub fn note_progress(&mut self, descriptor: RawFd) {
        if let Some(connection) = self.connections.get(descriptor) {
            connection.last_active = self.keyspace.now();
        }
    }

    /// An `Action::Send` of `len` bytes is over: all were sent, or the socket has failed.
    pub fn sent(&mut self, descriptor: RawFd, len: usize, has_failed: bool) {
        self.counters().output_bytes.add(if has_failed { 0 } else { len });
        if let Some(connection) = self.connections.get(descriptor) {
            connection.output.sent(len);
            connection.is_deaf |= has_failed;
            connection.last_active = self.keyspace.now();
            self.advance(descriptor);
        }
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

    pub(super) fn counters(&self) -> &Counters {
        &self.server.core(self.home).counters
    }

    pub(super) fn send_off_batches(&mut self) {
        self.batches.seal(|batch| match batch.target {
            Target::Shard(shard) if shard != self.home => self.outbox.push((shard, batch)),
            _ => self.jobs.push_back(Job::Batch(batch)),
        });
    }

    /// Decides a connection's next step, after anything about it has changed.
    pub(super) fn advance(&mut self, descriptor: RawFd) {
        if self.leave_if_due(descriptor) {
            return;
        }
        self.check_output(descriptor);
        self.abandon_wait(descriptor);
        if self.client_memory_limit != 0 {
            self.weigh(descriptor);
        }
        let Some(connection) = self.connections.get(descriptor) else { return };
        let limit = connection.session.output_limit(self.keyspace.settings());
        let (is_free, has_input) = (connection.waiter.is_none(), !connection.is_starved);
        let has_input = has_input && !connection.session.is_closing;
        let is_held = connection.hold.is_some();
        if !connection.is_ready
            && !is_held
            && !connection.is_backed_up(limit)
            && connection.window.awaited == 0
        {
            connection.is_ready = !connection.window.is_empty() || is_free && has_input;
            let list =
                if connection.window.is_empty() { &mut self.ready } else { &mut self.returned };
            list.extend(connection.is_ready.then_some(descriptor));
        }
        let is_busy = connection.is_ready || !connection.window.is_empty();
        let is_over = connection.session.is_closing || connection.has_ended && !has_input;
        let is_due = !is_busy || is_held || connection.output.unsent_bytes() >= FLUSH_BYTES;
        if is_due && !connection.is_deaf {
            self.actions
                .extend(connection.take_output().map(|bytes| Action::Send(descriptor, bytes)));
            if is_over || connection.output.has_backlog() {
                self.actions.push(Action::AwaitSends);
            }
        }
        if connection.is_listening != (connection.wants_input(limit) && !self.is_settling) {
            connection.is_listening ^= true;
            self.actions.push(Action::Listen(descriptor, connection.is_listening));
        }
        if is_over
            && !is_busy
            && !is_held
            && (connection.is_deaf || connection.output.unsent_bytes() == 0)
        {
            self.close(descriptor);
        } else if !connection.is_ready {
            connection.publish_status();
        }
    }

    fn check_output(&mut self, descriptor: RawFd) {
        let Some(connection) = self.connections.get(descriptor) else { return };
        let limit = connection.session.output_limit(self.keyspace.settings());
        if connection.window.is_empty() {
            connection.collect_mail(limit);
        }
        if connection.is_over(limit, self.keyspace.now()) && !connection.is_deaf {
            let client = &connection.session.client;
            warn_sparingly!("closing {}: over its client-output-buffer-limit", client.peer.address);
            self.server.core(self.home).counters.output_limit_disconnections.add(1);
            connection.abort();
        }
        if connection.is_deaf {
            connection.output = Output::default();
        }
    }

    #[cold]
    fn refuse_input(&mut self, descriptor: RawFd) {
        self.counters().input_limit_disconnections.add(1);
        let Some(connection) = self.connections.get(descriptor) else { return };
        let client = &connection.session.client;
        warn_sparingly!("closing {}: over client-query-buffer-limit", client.peer.address);
        let is_next = connection.window.is_empty() && !connection.is_waiting();
        if is_next && connection.output.unsent_bytes() == 0 {
            connection.stop_running();
            let error = "ERR Protocol error: input exceeds client-query-buffer-limit";
            connection.output.tail().error(error);
            self.server.count_error(self.home, error.as_bytes());
        } else {
            connection.abort();
        }
    }

    fn open(&mut self, mut connection: Box<Connection>) {
        let descriptor = connection.caller.descriptor;
        if connection.session.client.peer.is_tls() && connection.tunnel.is_none() {
            self.begin_tunnel(&mut connection);
        }
        self.cron.has_met_tls |= connection.tunnel.is_some();
        connection.has_ended |= self.is_draining;
        if connection.session.client.is_killed() {
            connection.abort();
        }
        self.connections.insert(connection);
        self.actions.push(Action::Open(descriptor));
        self.advance(descriptor);
    }

    fn close(&mut self, descriptor: RawFd) {
        if self.end_tunnel(descriptor) {
            return;
        }
        if let Some(mut connection) = self.connections.remove(descriptor) {
            connection.session.clear(&self.server);
            self.server.forget(&connection.session.client);
            self.actions.push(Action::Close(descriptor));
        }
    }
}
