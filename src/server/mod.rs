//! What all cores share apart from the data: who is connected, counters, and notes to each other.

mod busy;
mod clients;
mod counters;
mod file_limit;
mod inbox;
mod mailbox;
mod monitors;
pub mod process;
mod pubsub;
mod tracking;

use std::os::fd::RawFd;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::Relaxed, Ordering::SeqCst};
use std::task::Waker;
use std::time::Instant;

pub use self::busy::BusyGuard;
pub use self::clients::{Client, Clients, Peer, Status};
pub use self::counters::Counters;
pub use self::file_limit::fit_file_limit;
pub use self::inbox::{Inbox, Notice};
pub use self::pubsub::Topic;
pub use self::tracking::Tracking;
pub use crate::base::REDIS_VERSION;
use crate::base::ids::Caller;
use crate::base::shard_set::ShardId;
use crate::config::Settings;
use crate::keyspace::Shards;
use crate::script::Scripts;

pub const VERSION: &str = env!("CARGO_PKG_VERSION");

pub struct Server {
    pub shards: Arc<Shards>,
    pub clients: Clients,
    pub subscriptions: pubsub::Subscriptions,
    pub trackers: tracking::Trackers,
    pub monitors: monitors::Monitors,
    pub scripts: Scripts,
    busy: busy::Busy,
    pub started: Instant,
    /// The most memory that the data has been seen to use.
    pub peak_bytes: AtomicUsize,
    /// Asks a client's socket, without waiting, whether the other end has closed it.
    pub has_hung_up: fn(RawFd) -> bool,
    cores: Box<[Core]>,
    is_stopping: AtomicBool,
}

/// The part of a core that others can reach.
#[repr(align(128))]
pub struct Core {
    pub inbox: Inbox,
    pub counters: Counters,
    /// Over about the last half second.
    pub commands_per_second: AtomicU64,
}

impl Server {
    /// There is a core and a shard for each waker, which must make that core run its loop.
    pub fn new(settings: Settings, wakers: Vec<Waker>, has_hung_up: fn(RawFd) -> bool) -> Self {
        let core = |waker: &Waker| Core {
            inbox: Inbox::new(waker.clone()),
            counters: Counters::default(),
            commands_per_second: 0.into(),
        };
        Self {
            cores: wakers.iter().map(core).collect(),
            clients: Clients::new(wakers.len()),
            scripts: Scripts::new(wakers.len(), REDIS_VERSION),
            shards: Arc::new(Shards::new(settings, &wakers.into())),
            subscriptions: Default::default(),
            trackers: Default::default(),
            monitors: Default::default(),
            busy: Default::default(),
            started: Instant::now(),
            peak_bytes: 0.into(),
            has_hung_up,
            is_stopping: AtomicBool::new(false),
        }
    }

    #[inline]
    pub fn core(&self, id: ShardId) -> &Core {
        &self.cores[id.index()]
    }

    /// Leaves a notice with the core that serves `caller`.
    pub fn tell(&self, caller: Caller, notice: fn(Caller) -> Notice) {
        self.core(caller.home).inbox.post(notice(caller));
    }

    pub fn cores(&self) -> &[Core] {
        &self.cores
    }

    /// Records a core's periodic measurements.
    pub fn sample(&self, core: ShardId, commands_per_second: u64) {
        self.core(core).commands_per_second.store(commands_per_second, Relaxed);
        self.peak_bytes.fetch_max(self.shards.published_bytes(), Relaxed);
    }

    /// Asks every core to finish what it has received and stop.
    pub fn stop(&self) {
        self.clients.close();
        self.is_stopping.store(true, SeqCst);
        self.wake_all();
    }

    pub fn is_stopping(&self) -> bool {
        self.is_stopping.load(SeqCst)
    }

    pub fn wake_all(&self) {
        self.cores.iter().for_each(|core| core.inbox.wake());
    }
}
