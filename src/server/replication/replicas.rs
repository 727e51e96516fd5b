//! The register of replicas: taking them on, starting their snapshots, and letting them go.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::{Duration, Instant};

use super::replica::{Replica, ReplicaStatus, Stage, Trouble, Wishes};
use super::transfer::Transfer;
use crate::base::lock::lock;
use crate::config::{ClusterMode, Settings};
use crate::keyspace::Keyspace;
use crate::replication::ReplicationId;
use crate::server::{Client, Party, Server};

#[derive(Default)]
pub struct Schedule {
    pinged: Option<Instant>,
    /// Since when a master has had a backlog and no replica.
    alone_since: Option<Instant>,
}

impl Server {
    /// Makes the client a replica. It has the history `offer` up to that offset, if any. Every shard
    /// is held.
    pub fn add_replica(
        &self,
        keyspace: &mut Keyspace,
        (client, wishes): (Arc<Client>, Wishes),
        offer: Option<(Option<ReplicationId>, i64)>,
    ) -> Arc<Replica> {
        let (feed, replication) = (&self.shards.feed, &self.replication);
        client.status().party = Party::Replica;
        let replica = Replica::new(client, wishes);
        let resumed =
            offer.filter(|_| !replica.wishes.is_snapshot_only).and_then(|(id, offset)| {
                feed.attach_at(id?, offset.try_into().ok()?, replica.client.home())
            });
        if let Some((id, reader)) = resumed {
            tracing::info!("Replica {} goes on from the backlog", replica.address);
            replication.partial_syncs.add(1);
            let id = if replica.wishes.takes_new_ids { format!(" {id}") } else { String::new() };
            let mut state = replica.state();
            (state.stage, state.reader) = (Stage::Online, Some(reader));
            state.enqueue(format!("+CONTINUE{id}\r\n").into());
        } else {
            tracing::info!("Replica {} needs a snapshot", replica.address);
            replication.full_syncs.add(1);
            replication.refused_partial_syncs.add(offer.is_some().into());
        }
        lock(&replication.replicas).push(Arc::clone(&replica));
        replication.replica_count.fetch_add(1, SeqCst);
        self.start_due_sync(keyspace);
        self.wake_all();
        replica
    }

    /// Its connection has closed.
    pub fn remove_replica(&self, replica: &Arc<Replica>) {
        tracing::info!("The connection with replica {} has ended", replica.address);
        // A transfer takes the mark for a sign that it has one receiver less.
        self.kill(&replica.client);
        lock(&self.replication.replicas).retain(|other| !Arc::ptr_eq(other, replica));
        self.replication.replica_count.fetch_sub(1, SeqCst);
        let mut state = replica.state();
        state.reader.take().into_iter().for_each(|reader| self.shards.feed.detach(reader));
    }

    #[inline]
    pub fn has_replicas(&self) -> bool {
        self.replication.replica_count.load(SeqCst) > 0
    }

    /// In the order of their arrival.
    pub fn replicas(&self) -> Vec<Arc<Replica>> {
        let replicas = lock(&self.replication.replicas);
        replicas.iter().filter(|replica| !replica.client.is_killed()).cloned().collect()
    }

    /// They will come back, and learn of a new history.
    pub fn drop_replicas(&self) {
        self.replicas().iter().for_each(|replica| _ = self.kill(&replica.client));
    }

    pub fn note_acknowledgement(&self, replica: &Replica, offset: u64, synced: Option<u64>) {
        replica.acknowledge(offset, synced);
        if self.stalls.has_any() {
            self.wake_all();
        }
        if self.is_handing_over() {
            self.post_replication_errand();
        }
    }

    /// How many replicas have the stream up to `offset`: applied, or else on their disks.
    pub fn count_copies(&self, offset: u64, is_synced: bool) -> usize {
        self.count_online(|status| {
            (if is_synced { status.synced } else { status.acknowledged }) >= Some(offset)
        })
    }

    /// The count of replicas that `min-replicas-to-write` asks about, unless that is off.
    #[inline]
    pub fn good_replicas(&self, settings: &Settings) -> Option<usize> {
        let Settings { min_replicas_to_write: wanted, min_replicas_max_lag: most, .. } = *settings;
        (wanted != 0 && most != 0)
            .then(|| self.count_online(|status| status.silence.as_secs() <= most))
    }

    #[inline]
    pub fn lacks_replicas(&self, settings: &Settings) -> bool {
        self.good_replicas(settings).is_some_and(|good| good < settings.min_replicas_to_write)
            && settings.replicaof.is_none()
    }

    /// The backlog's own memory, and what is held beyond that for replicas.
    pub fn replication_memory(&self, settings: &Settings) -> (usize, usize) {
        let (held, replicas) = (self.shards.feed.figures().memory, self.replicas());
        let own = if replicas.is_empty() { held } else { held.min(settings.repl_backlog_size) };
        (
            own,
            held - own
                + replicas.iter().map(|replica| replica.status().queued_bytes).sum::<usize>(),
        )
    }

    /// What is done by the clock, on one core and under no latch.
    pub fn review_replicas(&self, settings: &Settings) {
        let (feed, replicas, now) = (&self.shards.feed, self.replicas(), Instant::now());
        for replica in &replicas {
            if let Err(trouble) = replica.review(feed, settings) {
                self.drop_replica(replica, trouble);
            } else if replica.status().queued_bytes > 0 {
                self.core(replica.client.home()).inbox.wake();
            }
        }
        let mut schedule = lock(&self.replication.schedule);
        let has_passed = |since: &mut Option<Instant>, seconds| {
            now - *since.get_or_insert(now) >= Duration::from_secs(seconds)
        };
        // A cluster takes a replica at offset 0 for one that has no data yet.
        let is_unstarted = settings.cluster_enabled == ClusterMode::Yes && feed.offset() == 0;
        // During a handover the offset stands still, so that a replica can reach it. CLIENT PAUSE
        // may outlast the replicas' `repl-timeout`.
        if replicas.is_empty() || self.shards.holds_writes() {
            schedule.pinged = schedule.pinged.filter(|_| !replicas.is_empty());
        } else if has_passed(&mut schedule.pinged, settings.repl_ping_replica_period)
            || is_unstarted
        {
            schedule.pinged = Some(now);
            feed.ping();
        }
        if !replicas.is_empty() || !feed.takes_changes() || settings.repl_backlog_ttl == 0 {
            schedule.alone_since = None;
        } else if has_passed(&mut schedule.alone_since, settings.repl_backlog_ttl) {
            schedule.alone_since = None;
            self.run_errand(|server, _| server.free_unused_backlog());
        }
        drop(schedule);
        if self.is_handing_over() || !self.due_replicas(settings).is_empty() {
            self.post_replication_errand();
        }
    }

    /// Its core has found that the stream has gone on without it.
    pub fn drop_lost_replica(&self, replica: &Replica) {
        self.drop_replica(replica, Trouble::Behind);
    }

    fn drop_replica(&self, replica: &Replica, trouble: Trouble) {
        if self.kill(&replica.client) {
            tracing::warn!("Dropping replica {}: {trouble}", replica.address);
            let is_behind = usize::from(trouble == Trouble::Behind);
            self.replication.dropped_replicas.fetch_add(is_behind, SeqCst);
        }
    }

    pub(in crate::server) fn post_replication_errand(&self) {
        if !self.replication.is_errand_posted.swap(true, SeqCst) {
            self.run_errand(|server, keyspace| {
                server.replication.is_errand_posted.store(false, SeqCst);
                server.advance_handover(keyspace);
                server.start_due_sync(keyspace);
            });
        }
    }

    fn count_online(&self, counts: impl Fn(&ReplicaStatus) -> bool) -> usize {
        let replicas = lock(&self.replication.replicas);
        let connected = replicas.iter().filter(|replica| !replica.client.is_killed());
        connected.map(|replica| replica.status()).filter(|it| it.is_online && counts(it)).count()
    }

    /// Every shard is held.
    fn free_unused_backlog(&self) {
        if !self.has_replicas() && self.shards.feed.takes_changes() {
            tracing::info!(
                "Freed the backlog, since there has been no replica for repl-backlog-ttl"
            );
            self.shards.feed.forget();
        }
    }

    /// Those for which a snapshot can be cut now. They all want the same things in it.
    fn due_replicas(&self, settings: &Settings) -> Vec<Arc<Replica>> {
        let mut waiting = self.replicas();
        waiting.retain(|replica| replica.state().stage == Stage::AwaitingCut);
        let Some(first) = waiting.first().cloned() else { return waiting };
        waiting.retain(|replica| replica.wishes.omissions == first.wishes.omissions);
        let is_early = is_diskless(&waiting, settings)
            && first.arrived.elapsed().as_secs() < settings.repl_diskless_sync_delay
            && !(1..=waiting.len()).contains(&settings.repl_diskless_sync_max_replicas);
        let is_busy = self.storage.loading.is_on() || self.storage.status().task.is_some();
        if is_early || is_busy { Vec::new() } else { waiting }
    }

    /// Every shard is held, outside any transaction or script.
    fn start_due_sync(&self, keyspace: &mut Keyspace) {
        let (feed, replicas) = (&self.shards.feed, self.due_replicas(keyspace.settings()));
        let Some(first) = replicas.first() else { return };
        if keyspace.is_replica() && feed.place().is_none() {
            return self.drop_replicas();
        }
        keyspace.commit_log();
        let wants_stream = replicas.iter().any(|replica| !replica.wishes.is_snapshot_only);
        if wants_stream {
            feed.activate();
            keyspace.refresh();
        }
        let streamed = || replicas.iter().filter(|replica| !replica.wishes.is_snapshot_only);
        let (place, readers) = feed.attach_at_end(streamed().map(|replica| replica.client.home()));
        for (replica, reader) in streamed().zip(readers) {
            let mut state = replica.state();
            // Its core may have let it go since it was found waiting.
            if replica.client.is_killed() {
                feed.detach(reader)
            } else {
                state.reader = Some(reader)
            }
        }
        let settings = Settings::clone(keyspace.settings());
        let is_diskless = is_diskless(&replicas, &settings);
        let begin =
            |snapshot| Transfer::begin(self, &replicas, (place, snapshot), settings, is_diskless);
        let known_place = feed.place().map(|_| place);
        match self.storage.start_sync(keyspace, first.wishes.omissions, known_place, begin) {
            Ok(()) => self.hurry_shards(),
            Err(error) => {
                tracing::error!("Could not start a snapshot for replicas: {error}");
                replicas.iter().for_each(|replica| _ = self.kill(&replica.client));
            }
        }
    }
}

fn is_diskless(replicas: &[Arc<Replica>], settings: &Settings) -> bool {
    settings.repl_diskless_sync && replicas.iter().all(|replica| replica.wishes.takes_marks)
}
