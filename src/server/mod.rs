//! What all cores share apart from the data: who is connected, counters, and notes to each other.

mod access;
mod busy;
mod client_memory;
mod clients;
mod cluster;
mod counters;
mod file_limit;
mod inbox;
mod kill;
mod listening;
mod mailbox;
pub mod migration;
mod modes;
mod monitors;
pub mod outbound;
mod peer;
pub mod process;
mod pubsub;
mod replication;
mod routes;
mod shutdown;
mod stalls;
mod statistics;
mod storing;
mod tls;
mod tracking;
mod vitals;

use std::os::fd::RawFd;
use std::sync::atomic::{AtomicBool, AtomicU8, AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, OnceLock, Weak};
use std::task::Waker;
use std::time::Instant;

pub use self::busy::BusyGuard;
pub use self::clients::{Client, Clients, Party, Status};
pub use self::cluster::{Membership, Order, master_address};
pub use self::counters::{Counter, Counters};
pub use self::file_limit::fit_file_limit;
use self::inbox::Inbox;
pub use self::inbox::{Errand, Load, Notice};
pub use self::listening::{Listening, PreparedListeners};
pub use self::peer::{Address, Peer};
pub use self::pubsub::Topic;
pub use self::replication::{
    Delivery, Epoch, LinkStage, LinkStatus, Mishap, Outflow, ROLE_CHANGED, Replica, Route, Wishes,
};
pub use self::stalls::{Interruption, Stall};
pub use self::statistics::{CallRecord, CommandTotals, Histogram, MAX_COMMAND_ROWS, SlowCall};
pub use self::tls::TlsTerms;
pub use self::tracking::Tracking;
pub use crate::base::REDIS_VERSION;
use crate::base::ids::Caller;
use crate::base::shard_set::ShardId;
use crate::base::ticks::Ticks;
use crate::config::Settings;
use crate::keyspace::{Keyspace, Shards};
use crate::script::Scripts;
use crate::storage::Storage;

pub const VERSION: &str = env!("CARGO_PKG_VERSION");

pub struct Server {
    pub shards: Arc<Shards>,
    pub clients: Clients,
    pub client_memory: client_memory::ClientMemory,
    pub stalls: stalls::Stalls,
    pub subscriptions: pubsub::Subscriptions,
    pub trackers: tracking::Trackers,
    pub monitors: monitors::Monitors,
    pub migrations: migration::Migrations,
    pub scripts: Arc<Scripts>,
    pub tls: tls::Tls,
    /// A server without sockets has none.
    pub listening: OnceLock<Arc<dyn Listening>>,
    pub access: access::Access,
    pub storage: Arc<Storage>,
    /// Set before any client comes, if the server is a cluster's node or emulates one.
    pub membership: OnceLock<Membership>,
    pub replication: replication::Replication,
    busy: busy::Busy,
    pub started: Instant,
    /// The most memory that the data has been seen to use.
    pub peak_bytes: AtomicUsize,
    /// Asks a client's socket, without waiting, whether the other end has closed it.
    pub has_hung_up: fn(RawFd) -> bool,
    pub slow_log: statistics::SlowLog,
    statistics: statistics::Statistics,
    cores: Box<[Core]>,
    shutdown: shutdown::Shutdown,
    itself: Weak<Self>,
}

/// The part of a core that others can reach.
#[repr(align(128))]
pub struct Core {
    pub inbox: Inbox,
    pub counters: Counters,
    pub calls: statistics::CallTable,
    errors: statistics::ErrorCounts,
    /// It has been asked to give its free pages back, and has not yet.
    pub must_purge: AtomicBool,
    /// Over about the last half second.
    pub commands_per_second: AtomicU64,
    /// During a shutdown, it has finished what its clients had sent.
    pub is_settled: AtomicBool,
    pub vitals: vitals::Vitals,
    /// The number of the last pause that it has heard of.
    pub known_pause: AtomicU64,
    /// The version of the users that it began its last pass with.
    pub known_users: AtomicU64,
    load: AtomicU8,
}

impl Core {
    fn new(waker: Waker) -> Self {
        Self {
            inbox: Inbox::new(waker),
            counters: Counters::default(),
            calls: Default::default(),
            errors: Default::default(),
            must_purge: false.into(),
            commands_per_second: 0.into(),
            is_settled: false.into(),
            vitals: Default::default(),
            known_pause: 0.into(),
            known_users: 0.into(),
            load: 0.into(),
        }
    }

    /// The share of its time, in percent, that it has lately spent on a CPU.
    #[inline]
    pub fn load(&self) -> u8 {
        self.load.load(Relaxed)
    }

    pub fn set_load(&self, load: u8) {
        self.load.store(load, Relaxed);
    }
}

impl Server {
    /// There is a core and a shard for each waker, which must make that core run its loop.
    pub fn new(
        settings: Settings,
        wakers: Vec<Waker>,
        has_hung_up: fn(RawFd) -> bool,
    ) -> Arc<Self> {
        // Calibrates the clock, which no client should have to wait for.
        Ticks::now();
        let access = access::Access::new(&settings);
        let membership = Membership::emulated(&settings).map(OnceLock::from).unwrap_or_default();
        let wakers: Arc<[Waker]> = wakers.into();
        let master = settings.replicaof.clone();
        let shards = Arc::new(Shards::new(settings, &wakers));
        let scripts = Arc::new(Scripts::new(wakers.len()));
        let server = Arc::new_cyclic(|itself| Self {
            cores: wakers.iter().cloned().map(Core::new).collect(),
            clients: Clients::new(wakers.len()),
            storage: Storage::new(Arc::clone(&shards), Arc::clone(&scripts), wakers),
            shards,
            scripts,
            client_memory: Default::default(),
            stalls: Default::default(),
            subscriptions: Default::default(),
            trackers: Default::default(),
            tls: Default::default(),
            listening: OnceLock::new(),
            monitors: Default::default(),
            migrations: Default::default(),
            access,
            membership,
            busy: Default::default(),
            started: Instant::now(),
            peak_bytes: 0.into(),
            has_hung_up,
            slow_log: Default::default(),
            statistics: Default::default(),
            shutdown: Default::default(),
            replication: Default::default(),
            itself: itself.clone(),
        });
        server.direct_link(master);
        server
    }

    /// A handle for a thread that outlasts its caller.
    pub fn shared(&self) -> Arc<Self> {
        self.itself.upgrade().expect("a server that is in use")
    }

    /// Has the first core do this under every latch, after the errands before it. Any thread may ask.
    pub fn run_errand(&self, errand: impl FnOnce(&Server, &mut Keyspace) + Send + 'static) {
        self.cores[0].inbox.post(Notice::Errand(Box::new(errand)));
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

    pub fn wake_all(&self) {
        self.cores.iter().for_each(|core| core.inbox.wake());
    }

    /// Every shard has background work that should not wait for its cron.
    fn hurry_shards(&self) {
        self.cores.iter().for_each(|core| core.inbox.post(Notice::Tend));
    }
}
