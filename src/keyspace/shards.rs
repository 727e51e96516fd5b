//! All the shards of a server, shared by all its cores.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::task::Waker;
use std::thread::available_parallelism;

use super::change_log::ChangeLog;
use super::latch::Latch;
use super::pause::Pauses;
use super::routing::Routing;
use super::shard::Shard;
use crate::base::lock::lock;
use crate::base::shard_set::{ShardId, ShardSet};
use crate::base::slot::SlotMap;
use crate::base::spikes::Spikes;
use crate::config::{ClusterMode, Settings};
use crate::replication::Feed;

pub struct Shards {
    pub slots: SlotMap,
    pub log: ChangeLog,
    pub feed: Feed,
    pub spikes: Spikes,
    pub(super) latches: Box<[Arc<Latch<Shard>>]>,
    pub(super) all: ShardSet,
    /// There are more cores than CPUs.
    pub(super) is_crowded: bool,
    /// Each shard's memory, written by whoever holds its latch.
    pub(super) bytes: Box<[Gauge]>,
    /// Each shard's count of changes, as of its last background work.
    pub(super) changes: Box<[Gauge]>,
    /// All shards' keys, and those that running commands may add. Kept only under a `keys-limit`.
    pub(super) keys: Gauge,
    /// Blocked clients that will push to another shard than the one they pop from.
    pub(super) movers: Gauge,
    /// The keys in all shards' tables of readers.
    pub(super) tracked_keys: Gauge,
    /// 1 while some client tracks keys in broadcast mode.
    pub(super) broadcasts: Gauge,
    /// Changed only under every latch. Each core works from a copy.
    pub(super) settings: Mutex<Settings>,
    /// Copied along with the settings.
    pub(super) pause: Mutex<Pauses>,
    /// In a cluster. It too is copied along with the settings.
    pub(super) routing: Option<Mutex<Arc<Routing>>>,
    pub(super) settings_version: Gauge,
    /// Clients that have been killed, and whose commands may still be in batches.
    killed: Gauge,
}

/// A figure on a cache line of its own.
#[derive(Default)]
#[repr(align(128))]
pub struct Gauge(pub AtomicUsize);

impl Shards {
    /// There is a shard for each of `cores`, whose waker tells it that a latch is its own now.
    pub fn new(mut settings: Settings, cores: &Arc<[Waker]>) -> Self {
        let is_node = settings.cluster_enabled == ClusterMode::Yes;
        if is_node {
            settings.databases = 1;
        }
        let ids = (0..cores.len()).map(ShardId::new);
        let latch = |id| Arc::new(Latch::new(Shard::new(id, settings.databases), cores.clone()));
        Self {
            slots: if is_node { SlotMap::scattered } else { SlotMap::even }(cores.len()),
            routing: is_node.then(Mutex::default),
            latches: ids.clone().map(latch).collect(),
            bytes: ids.clone().map(|_| Gauge::default()).collect(),
            changes: ids.clone().map(|_| Gauge::default()).collect(),
            log: ChangeLog::default(),
            feed: Feed::new(&settings, cores.clone()),
            spikes: Spikes::new(settings.latency_monitor_threshold),
            all: ids.collect(),
            is_crowded: available_parallelism().map_or(1, usize::from) < cores.len(),
            keys: Gauge::default(),
            tracked_keys: Gauge::default(),
            broadcasts: Gauge::default(),
            movers: Gauge::default(),
            settings: Mutex::new(settings),
            pause: Mutex::default(),
            settings_version: Gauge::default(),
            killed: Gauge::default(),
        }
    }

    pub fn count(&self) -> usize {
        self.latches.len()
    }

    pub fn all(&self) -> ShardSet {
        self.all
    }

    /// Whether a push to one shard may have its effect on another, through a blocked client.
    pub fn has_movers(&self) -> bool {
        self.movers.get() > 0
    }

    #[inline]
    pub fn has_killed(&self) -> bool {
        self.killed.get() > 0
    }

    pub fn count_killed(&self, killed: usize, closed: usize) {
        self.killed.adjust(killed, closed);
    }

    /// A change made under a latch taken after this is reported, or not, accordingly.
    pub fn set_broadcasts(&self, has_any: bool) {
        self.broadcasts.set(has_any.into());
    }

    /// The memory of all shards as they last published it. It needs no latch.
    pub fn published_bytes(&self) -> usize {
        self.bytes.iter().map(Gauge::get).sum()
    }

    /// The count of all changes so far, a cron period old at most. It needs no latch.
    pub fn published_changes(&self) -> u64 {
        self.changes.iter().map(|gauge| gauge.get() as u64).sum()
    }

    /// Whether writes are paused. It needs no latch.
    pub fn is_paused(&self) -> bool {
        lock(&self.pause).present(crate::base::clock::Timestamp::now()).is_some()
    }

    /// Whether there is any `WriteHold`.
    pub fn holds_writes(&self) -> bool {
        lock(&self.pause).has_holds()
    }

    /// Changes whenever the settings do.
    pub fn settings_version(&self) -> usize {
        self.settings_version.get()
    }

    pub fn copy_settings(&self) -> Settings {
        lock(&self.settings).clone()
    }
}

impl Gauge {
    #[inline]
    pub fn get(&self) -> usize {
        self.0.load(Relaxed)
    }

    #[inline]
    pub fn set(&self, value: usize) {
        self.0.store(value, Relaxed);
    }

    /// Adds `plus` and takes `minus` away, in one step.
    pub fn adjust(&self, plus: usize, minus: usize) {
        if plus != minus {
            self.0.fetch_add(plus.wrapping_sub(minus), Relaxed);
        }
    }
}
