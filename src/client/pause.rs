//! A core's part in CLIENT PAUSE.
//!
//! A request that is paused stays in its connection's input. One that was already in a batch comes
//! back postponed. Either way the connection is set aside, and nothing looks at it until the pause
//! has ended. Commands that need no shard take no latch, so they learn of a pause only when their
//! core begins a pass: CLIENT PAUSE is answered once every core has.

use std::collections::{BTreeMap, VecDeque};
use std::os::fd::RawFd;
use std::sync::atomic::Ordering::SeqCst;

use super::batch::Batch;
use super::hold::Hold;
use super::planner::Planner;
use super::run::Job;
use super::worker::Worker;
use crate::base::clock::Timestamp;
use crate::command::{Command, is_paused};
use crate::keyspace::PauseScope;
use crate::resp::Request;
use crate::server::Stall;

#[derive(Default)]
pub struct Paused {
    /// By their turns, in which they go on.
    connections: BTreeMap<u64, RawFd>,
    next_turn: u64,
    /// Blocked clients whose keys changed just before the pause, and migrations that have ended.
    jobs: Vec<Job>,
    /// The widest scope under which any of those was set aside.
    scope: Option<PauseScope>,
    /// Batches that have run, and wait for every core to know of the pause.
    pub unanswered: VecDeque<Box<Batch>>,
}

impl Planner<'_> {
    /// If so, the request is to be left in the input.
    #[inline]
    pub fn is_paused(&mut self, command: &'static Command, request: Request) -> bool {
        let transaction = self.connection.session.transaction.as_deref();
        let must_wait = self.keyspace.pause().is_some()
            && self.connection.session.replica.is_none()
            && is_paused(self.keyspace, &self.server.scripts, (command, request), transaction);
        if must_wait && self.connection.window.is_empty() {
            self.connection.last_command = Some(command.name);
        }
        must_wait
    }
}

impl Worker {
    #[inline]
    pub(super) fn follow_pause(&mut self) {
        let pause = self.keyspace.pause();
        if let Some(pause) = pause
            && self.server.core(self.home).known_pause.load(SeqCst) < pause.number
        {
            self.server.core(self.home).known_pause.store(pause.number, SeqCst);
            self.server.wake_all();
        }
        if !self.paused.unanswered.is_empty() && !self.is_pause_news() {
            for batch in std::mem::take(&mut self.paused.unanswered) {
                self.send_back_once_logged(batch);
            }
        }
        if pause.map(|pause| pause.scope) < self.paused.scope {
            self.resume_paused();
        }
    }

    /// When what is set aside may go on. A pause may have run out since the pass began.
    pub(super) fn resumption(&self) -> Option<Timestamp> {
        let scope = self
            .paused
            .scope
            .or((!self.paused.unanswered.is_empty()).then_some(PauseScope::Writes))?;
        let pause = self.keyspace.pause().filter(|pause| pause.scope >= scope);
        Some(pause.map_or(self.keyspace.now(), |pause| Timestamp(pause.end.0.saturating_add(1))))
    }

    /// The connection's next command is paused.
    pub(super) fn set_aside(&mut self, descriptor: RawFd) {
        let Some(pause) = self.keyspace.pause() else { return };
        let Some(connection) = self.connections.get(descriptor) else { return };
        self.paused.next_turn += 1;
        connection.hold = Some(Box::new(Hold::Paused(self.paused.next_turn)));
        self.paused.connections.insert(self.paused.next_turn, descriptor);
        self.paused.scope = self.paused.scope.max(Some(pause.scope));
        self.server.stalls.begin(connection.caller.id, Stall::Paused);
    }

    pub(super) fn forget_paused(&mut self, turn: u64) {
        self.paused.connections.remove(&turn);
    }

    /// Whether a pause is why the next call of this leg of the window did not run.
    pub(super) fn is_leg_paused(&mut self, descriptor: RawFd, leg_index: usize) -> bool {
        let Some(connection) = self.connections.get(descriptor) else { return false };
        let leg = connection.window.legs[leg_index];
        let batch = self.batches.get(leg.batch);
        let call = &batch.calls[leg.next_call];
        let transaction = call.cargo.as_ref().and_then(|cargo| cargo.transaction.as_deref());
        let call = (call.command, batch.requests.of(call));
        is_paused(&self.keyspace, &self.server.scripts, call, transaction)
    }

    /// Keeps a job that would write until the pause has ended.
    pub(super) fn put_off(&mut self, job: Job) {
        self.paused.scope = self.paused.scope.max(self.keyspace.pause().map(|pause| pause.scope));
        self.paused.jobs.push(job);
    }

    /// Whether some core has yet to hear of the pause.
    #[inline]
    pub(super) fn is_pause_news(&self) -> bool {
        self.keyspace.pause().is_some_and(|pause| {
            self.server.cores().iter().any(|core| core.known_pause.load(SeqCst) < pause.number)
        })
    }

    #[cold]
    fn resume_paused(&mut self) {
        self.paused.scope = None;
        self.jobs.extend(std::mem::take(&mut self.paused.jobs));
        for descriptor in std::mem::take(&mut self.paused.connections).into_values() {
            let Some(connection) = self.connections.get(descriptor) else { continue };
            (connection.hold, connection.last_active) = (None, self.keyspace.now());
            self.server.stalls.end(connection.caller.id);
            self.advance(descriptor);
        }
    }
}
