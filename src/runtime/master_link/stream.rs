//! Reads the master's stream, hands it to the shards, and reports how far they have come.

use std::collections::VecDeque;
use std::convert::Infallible;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::wire::Wire;
use super::{Failure, TICK, called_off};
use crate::base::clock::Timestamp;
use crate::base::limits::STRETCH_BYTES;
use crate::base::shard_set::ShardId;
use crate::command;
use crate::config::Fsync;
use crate::keyspace::LogOffset;
use crate::replication::{Splitter, Stretch, acknowledgement};
use crate::server::{Client, Epoch, LinkStage, Party, Server};
use crate::storage::LogState;

const REPORT_PERIOD: Duration = Duration::from_secs(1);
/// Between two looks at something that the stream waits for.
const POLL_PERIOD: Duration = Duration::from_micros(500);
const MAX_MARKS: usize = 1024;

struct Follower<'a> {
    server: &'a Server,
    epoch: Epoch,
    wire: Wire<'a>,
    /// The master, as CLIENT LIST and MONITOR show it.
    client: Arc<Client>,
    reported: Instant,
    /// Offsets of the stream that are on the disk once the log is synced this far, the oldest first.
    marks: VecDeque<(LogOffset, u64)>,
    synced: Option<u64>,
    /// The offset at which the master last asked. It is told when that reaches the disk.
    asked_at: Option<u64>,
}

pub fn follow(server: &Server, epoch: Epoch, wire: Wire) -> Result<Infallible, Failure> {
    let client =
        server.clients.admit(wire.peer, ShardId::new(0), usize::MAX).ok_or_else(called_off)?;
    let mut status = client.status();
    (status.party, status.user) = (Party::Master, "(superuser)".into());
    drop(status);
    let (reported, marks) = (Instant::now(), VecDeque::new());
    let mut follower =
        Follower { server, epoch, wire, client, reported, marks, synced: None, asked_at: None };
    let result = follower.run();
    server.enter_link_stage(epoch, LinkStage::Idle);
    // The next attempt offers the offset that this leaves. The cores stay while the client does.
    while !server.await_delivery(TICK) {}
    server.forget(&follower.client);
    result
}

impl Follower<'_> {
    fn run(&mut self) -> Result<Infallible, Failure> {
        let place = self.server.shards.feed.place().ok_or_else(called_off)?;
        let (mut splitter, mut offset) =
            (Splitter::new(place.database, self.wire.settings().databases), place.offset);
        self.server.note_link_progress(|progress| progress.read_offset = offset);
        self.server.enter_link_stage(self.epoch, LinkStage::Streaming);
        self.report()?;
        loop {
            self.wire.receive()?;
            let (len, pushed) = (self.wire.unread().len(), splitter.push(self.wire.unread()));
            self.wire.consume(len);
            if len > 0 {
                offset += len as u64;
                self.server.note_link_progress(|progress| progress.read_offset = offset);
            }
            if let Some(stretch) = splitter.take() {
                self.hand_over(stretch, len < STRETCH_BYTES)?;
            }
            pushed.map_err(|fault| Failure::Unusable(fault.to_string()))?;
            self.attend()?;
        }
    }

    /// `is_last` says that nothing more is waiting to be read.
    fn hand_over(&mut self, stretch: Stretch, is_last: bool) -> Result<(), Failure> {
        let (server, wants_answer) = (self.server, stretch.wants_answer);
        let (delivery, refusal) =
            command::route_stretch(stretch, server, self.wire.settings(), self.client.caller());
        self.settle()?;
        while self.must_wait() {
            std::thread::sleep(POLL_PERIOD);
            self.attend()?;
        }
        let mut status = self.client.status();
        (status.database, status.last_active) = (delivery.stretch.end.database, Timestamp::now());
        let last =
            delivery.routes.last().map(|route| command::table::by_number(route.command).name);
        status.last_command = last.or(status.last_command);
        drop(status);
        server.consign(self.epoch, delivery);
        if wants_answer || is_last && server.shards.log.is_on() {
            self.settle()?;
        }
        if wants_answer {
            self.answer()?;
        }
        refusal.map_or(Ok(()), |cause| Err(Failure::Unusable(cause)))
    }

    /// Waits for the last delivery, and sets what that has logged on its way to the disk.
    fn settle(&mut self) -> Result<(), Failure> {
        while !self.server.await_delivery(TICK) {
            self.attend()?;
        }
        let log = &self.server.shards.log;
        if log.is_on() {
            self.server.storage.log.store(log.end(), self.wire.settings().appendfsync);
        }
        Ok(())
    }

    /// The master's writes wait for all that a client's would, and where those would be refused.
    fn must_wait(&self) -> bool {
        let storage = &self.server.storage;
        self.server.shards.is_paused()
            || self.server.is_settling()
            || storage.log.refusal().is_some()
            || storage.status().task.as_ref().is_some_and(|task| task.snapshot.is_full())
    }

    fn answer(&mut self) -> Result<(), Failure> {
        self.asked_at = Some(self.server.replication_offset());
        self.report()?;
        let is_syncing =
            self.server.shards.log.is_on() && self.wire.settings().appendfsync == Fsync::Always;
        let asked = Instant::now();
        while is_syncing && self.synced < self.asked_at && asked.elapsed() < TICK {
            std::thread::sleep(POLL_PERIOD);
            self.attend()?;
        }
        Ok(())
    }

    /// What must not be put off, whatever the thread waits for.
    fn attend(&mut self) -> Result<(), Failure> {
        self.wire.look_around()?;
        if self.client.is_killed() {
            return Err(called_off().into());
        }
        let was_awaited = self.synced < self.asked_at;
        let has_news = self.review_disk() && was_awaited;
        if has_news || self.reported.elapsed() >= REPORT_PERIOD { self.report() } else { Ok(()) }
    }

    fn report(&mut self) -> Result<(), Failure> {
        self.review_disk();
        self.reported = Instant::now();
        Ok(self.wire.send(&acknowledgement(self.server.replication_offset(), self.synced))?)
    }

    /// Says whether more of the stream has reached the disk.
    fn review_disk(&mut self) -> bool {
        let (server, before) = (self.server, self.synced);
        if !server.shards.log.is_on() || server.storage.status().log != LogState::On {
            (self.marks, self.synced) = (VecDeque::new(), None);
            return false;
        }
        // An offset moves only after its records have been logged.
        let offset = server.replication_offset();
        if self.marks.back().map(|&(_, last)| last).or(self.synced) != Some(offset) {
            self.marks.truncate(MAX_MARKS - 1);
            self.marks.push_back((server.shards.log.end(), offset));
        }
        while let Some(&(end, offset)) = self.marks.front()
            && server.storage.log.is_synced(end)
        {
            self.marks.pop_front();
            self.synced = Some(offset);
        }
        self.synced != before
    }
}
