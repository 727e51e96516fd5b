//! Waiting, with writes paused, for replicas to catch up: for FAILOVER, and before a shutdown.

use std::sync::MutexGuard;
use std::time::{Duration, Instant};

use crate::base::lock::lock;
use crate::keyspace::{Keyspace, WriteHold};
use crate::replication::{Candidate, Failover, FailoverStep};
use crate::server::Server;

#[derive(Default)]
pub struct Handover {
    failover: FailoverState,
    /// Once writes have been paused for a shutdown: until when it waits, and for which offset.
    shutdown: Option<(Instant, u64)>,
}

#[derive(Default)]
enum FailoverState {
    #[default]
    None,
    Waiting(Failover),
    /// This server is a replica, and its new master has yet to say that it has taken over.
    Switching,
}

impl Server {
    /// As INFO names it.
    pub fn failover_state(&self) -> &'static str {
        match self.handover().failover {
            FailoverState::None => "no-failover",
            FailoverState::Waiting(_) => "waiting-for-sync",
            FailoverState::Switching => "failover-in-progress",
        }
    }

    pub fn is_failing_over(&self) -> bool {
        !matches!(self.handover().failover, FailoverState::None)
    }

    pub fn is_handing_over(&self) -> bool {
        self.is_failing_over() || self.is_awaiting_replicas() || self.handover().shutdown.is_some()
    }

    /// Every shard is held.
    pub fn begin_failover(&self, keyspace: &mut Keyspace, failover: Failover) {
        self.handover().failover = FailoverState::Waiting(failover);
        keyspace.hold_writes(WriteHold::Failover, true);
        self.post_replication_errand();
        self.wake_all();
    }

    /// The new master has taken over. Every shard is held.
    pub fn complete_failover(&self, keyspace: &mut Keyspace) {
        tracing::info!("The failover is complete");
        self.end_failover(keyspace);
    }

    /// This server is a master again. Every shard is held.
    pub fn abort_failover(&self, keyspace: &mut Keyspace, cause: &str) {
        tracing::warn!("The failover is given up: {cause}");
        self.end_failover(keyspace);
        self.set_master(keyspace, None);
    }

    /// The longest that a shutdown will yet wait for replicas, if one does.
    pub fn time_until_shutdown(&self) -> Option<Duration> {
        let (deadline, _) = self.handover().shutdown.filter(|_| self.is_awaiting_replicas())?;
        Some(deadline.saturating_duration_since(Instant::now()))
    }

    /// Every shard is held, outside any transaction or script.
    pub(super) fn advance_handover(&self, keyspace: &mut Keyspace) {
        self.advance_failover(keyspace);
        self.advance_shutdown(keyspace);
    }

    fn advance_failover(&self, keyspace: &mut Keyspace) {
        let (feed, mut handover) = (&self.shards.feed, self.handover());
        let FailoverState::Waiting(failover) = &handover.failover else { return };
        // A replica may report an offset without the question's own bytes, but it will have them.
        let step = failover.next_step(Instant::now(), feed.changes_end(), &self.candidates());
        if let FailoverStep::HandOver(_) = step {
            handover.failover = FailoverState::Switching;
        }
        drop(handover);
        match step {
            FailoverStep::Wait => feed.ask_for_offsets(),
            FailoverStep::HandOver(target) => _ = self.set_master(keyspace, Some(target)),
            FailoverStep::GiveUp => self.abort_failover(keyspace, "no replica caught up in time"),
        }
    }

    fn advance_shutdown(&self, keyspace: &mut Keyspace) {
        let (feed, now) = (&self.shards.feed, Instant::now());
        if !self.is_awaiting_replicas() {
            // A shutdown that goes on keeps writes paused, since no replica would get them.
            if !self.is_settling()
                && !self.is_stopping()
                && self.handover().shutdown.take().is_some()
            {
                keyspace.hold_writes(WriteHold::Shutdown, false);
                self.wake_all();
            }
            return;
        }
        if keyspace.hold_writes(WriteHold::Shutdown, true) {
            self.wake_all();
        }
        let patience = Duration::from_secs(keyspace.settings().shutdown_timeout);
        let (deadline, offset) =
            *self.handover().shutdown.get_or_insert((now + patience, feed.offset()));
        let mut lagging = self.replicas();
        lagging.retain(|replica| {
            let wishes = &replica.wishes;
            !wishes.is_silent
                && !wishes.is_snapshot_only
                && replica.status().acknowledged < Some(offset)
        });
        if !lagging.is_empty() && now < deadline {
            return feed.ask_for_offsets();
        }
        for replica in lagging {
            tracing::warn!("Shutting down although replica {} lags behind", replica.address);
        }
        self.proceed_with_shutdown();
    }

    fn candidates(&self) -> Vec<Candidate> {
        let candidate = |replica: &std::sync::Arc<super::Replica>| {
            let status = Some(replica.status()).filter(|status| status.is_online)?;
            Some((replica.address.clone(), status.acknowledged?))
        };
        self.replicas().iter().filter_map(candidate).collect()
    }

    fn end_failover(&self, keyspace: &mut Keyspace) {
        self.handover().failover = FailoverState::None;
        keyspace.hold_writes(WriteHold::Failover, false);
        self.wake_all();
    }

    fn handover(&self) -> MutexGuard<'_, Handover> {
        lock(&self.replication.handover)
    }
}
