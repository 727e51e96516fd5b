//! What a core does by the clock: its shard's background work, and a review of its connections.

use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::time::Duration;

use super::run::Job;
use super::worker::Worker;
use crate::base::clock::Timestamp;
use crate::base::limits::BACKGROUND_SLICE;
use crate::base::memory::purge_free_pages;
use crate::cluster::Member;
use crate::server::{Core, Server, Topic};

const REVIEW_PERIOD: Duration = Duration::from_millis(500);
const REPLICA_REVIEW_PERIOD: Duration = Duration::from_millis(100);

pub struct Cron {
    /// When the last slice of background work ended. `None` while one is queued.
    tended: Option<Timestamp>,
    /// Work is left, so the next slice follows after a slice's pause instead of a whole period.
    is_hurried: bool,
    reviewed: Timestamp,
    replicas_reviewed: Timestamp,
    /// The core's count of commands at the last review.
    commands: u64,
    /// The bytes that it had received and sent by then.
    traffic: [u64; 4],
    is_publishing: bool,
    /// The number of the last routes that the core has acted on.
    pub routing: u64,
    /// The core has had a TLS connection, which may have outlasted `tls-port`.
    pub has_met_tls: bool,
}

impl Cron {
    pub fn new(now: Timestamp) -> Self {
        Self {
            tended: Some(now),
            is_hurried: false,
            reviewed: now,
            replicas_reviewed: now,
            commands: 0,
            traffic: [0; 4],
            is_publishing: false,
            routing: 0,
            has_met_tls: false,
        }
    }

    pub fn hurry(&mut self) {
        self.is_hurried = true;
    }
}

impl Worker {
    /// How long the core may sleep if nothing wakes it.
    pub fn time_to_next_event(&self) -> Duration {
        let review = self.cron.reviewed.after(REVIEW_PERIOD);
        let timeout = self
            .block_deadlines
            .first()
            .map(|&(deadline, _)| Timestamp(deadline.0.saturating_add(1)));
        let settling = self.is_settling.then(|| self.keyspace.now().after(BACKGROUND_SLICE));
        let resumption = self.resumption();
        let events = [
            self.next_tending(),
            timeout,
            self.hold_deadline,
            settling,
            resumption,
            self.next_replica_review(),
        ];
        let next = events.into_iter().flatten().fold(review, Timestamp::min);
        Duration::from_millis((next.0 - self.keyspace.now().0).max(0) as u64).min(REVIEW_PERIOD)
    }

    pub(super) fn tick(&mut self) {
        let now = self.keyspace.now();
        // A wall clock that was set back must not put the work off.
        let is_set_back = now < self.cron.reviewed;
        if self.next_tending().is_some_and(|due| due <= now || is_set_back) {
            self.cron.tended = None;
            self.jobs.push_back(Job::Tend);
        }
        if self.cron.reviewed.after(REVIEW_PERIOD) <= now || is_set_back {
            self.review(now);
        }
        if self.next_replica_review().is_some_and(|due| due <= now || is_set_back) {
            self.cron.replicas_reviewed = now;
            self.server.review_replicas(self.settings());
        }
    }

    /// The first core does that, once there has been a replica.
    #[inline]
    fn next_replica_review(&self) -> Option<Timestamp> {
        let is_wanted = self.home.index() == 0
            && (self.server.has_replicas()
                || self.server.shards.feed.takes_changes()
                || self.keyspace.pause().is_some());
        is_wanted.then(|| self.cron.replicas_reviewed.after(REPLICA_REVIEW_PERIOD))
    }

    /// The core's own shard is held. The first core also watches for the time to save.
    pub(super) fn tend(&mut self) {
        self.keyspace.set_replaying(self.server.storage.loading.is_on());
        let is_unfinished = self.keyspace.tend();
        self.keyspace.set_replaying(false);
        let is_unfinished = self.follow_routes() | is_unfinished;
        (self.cron.tended, self.cron.is_hurried) = (Some(self.keyspace.now()), is_unfinished);
        if self.home.index() == 0 && self.server.storage.has_due_work(self.settings()) {
            self.jobs.push_back(Job::Errand(Box::new(Server::start_due_work)));
        }
    }

    /// The core's own shard is held.
    pub(super) fn publish_figures(&mut self) {
        let core = self.server.core(self.home);
        if let Some(shard) = self.keyspace.held_shards().find(|shard| shard.id == self.home) {
            core.vitals.publish(shard.figures(), &core.counters);
        }
        self.cron.is_publishing = false;
    }

    pub(super) fn purge(&mut self) {
        self.server.core(self.home).must_purge.store(false, SeqCst);
        self.batches.trim();
        purge_free_pages();
    }

    fn next_tending(&self) -> Option<Timestamp> {
        let pause =
            if self.cron.is_hurried { BACKGROUND_SLICE } else { self.settings().cron_period() };
        self.cron.tended.map(|tended| tended.after(pause))
    }

    fn measure_traffic(&mut self, millis: u64) {
        let Core { counters, vitals, .. } = self.server.core(self.home);
        let followed = if self.home.index() == 0 {
            self.server.replication.received_bytes.since_start()
        } else {
            0
        };
        let flows = [
            (counters.input_bytes.since_start(), &vitals.received_per_second),
            (counters.output_bytes.since_start(), &vitals.sent_per_second),
            (followed, &vitals.followed_per_second),
            (counters.replicated_bytes.since_start(), &vitals.fed_per_second),
        ];
        for ((total, rate), before) in flows.into_iter().zip(&mut self.cron.traffic) {
            rate.store((total - std::mem::replace(before, total)) * 1000 / millis, Relaxed);
        }
    }

    fn review(&mut self, now: Timestamp) {
        let millis = (now.0 - std::mem::replace(&mut self.cron.reviewed, now).0).max(1) as u64;
        let commands = self.counters().commands();
        let recent = commands.saturating_sub(std::mem::replace(&mut self.cron.commands, commands));
        self.server.sample(self.home, recent * 1000 / millis);
        self.measure_traffic(millis);
        if self.home.index() == 0 {
            self.server.with_member(Member::notice_stall);
        }
        if self.settings().metrics_port != 0 && !self.cron.is_publishing {
            self.cron.is_publishing = true;
            self.jobs.push_back(Job::Publish);
        }
        if recent == 0 {
            self.batches.trim();
        }
        if self.cron.has_met_tls {
            self.time_out_handshakes(now);
        }
        self.end_foreign_subscriptions();
        self.review_connections(now);
    }

    /// Closes those that have been idle, or over their soft output limit, for too long.
    fn review_connections(&mut self, now: Timestamp) {
        let settings = self.settings();
        let has_subscribers =
            Topic::ALL.iter().any(|&topic| self.server.subscriptions.name_count(topic) > 0);
        if settings.timeout == 0
            && settings.client_output_buffer_limit.normal.soft == 0
            && !has_subscribers
        {
            return;
        }
        let idle_millis = i64::try_from(settings.timeout).unwrap_or(i64::MAX).saturating_mul(1000);
        for descriptor in self.connections.descriptors() {
            let Some(connection) = self.connections.get(descriptor) else { continue };
            let is_idle =
                !connection.is_waiting() && connection.window.awaited == 0 && !connection.is_ready;
            let is_listener = connection.session.is_subscribed()
                || connection.session.is_monitor
                || connection.session.replica.is_some();
            if is_idle
                && !is_listener
                && idle_millis > 0
                && now.0 - connection.last_active.0 > idle_millis
            {
                connection.abort();
            }
            if connection.is_deaf || connection.over_limit_since.is_some() {
                self.advance(descriptor);
            }
        }
    }
}
