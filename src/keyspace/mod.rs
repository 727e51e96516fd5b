//! The data, as handlers see it: one keyspace, whichever shards lie behind it.
//!
//! Each core has one [`Keyspace`]. It latches the shards that the next piece of work needs, and
//! handlers then read and write keys through it without knowing of shards.

mod access;
mod admission;
mod aftermath;
mod body;
mod capture;
mod change_log;
mod compaction;
mod databases;
mod entry;
mod eviction;
mod expiry;
mod figures;
mod journal;
mod latch;
mod latching;
mod own_deadlines;
mod pause;
mod place;
mod prefetch;
mod read;
mod readers;
mod routing;
mod shard;
mod shards;
mod slot_index;
mod snapshot;
mod tending;
#[cfg(test)]
mod tests;
mod transit;
mod waiters;
mod watches;
mod write;
mod writer;

use std::rc::Rc;
use std::sync::Arc;

use bytes::Bytes;

use self::access::AccessClock;
pub use self::access::Usage;
use self::admission::Allowance;
pub use self::admission::{Admission, Limit};
use self::aftermath::Aftermath;
pub use self::change_log::LogOffset;
pub use self::entry::Entry;
pub use self::figures::Figures;
pub use self::journal::Audience;
use self::journal::Journal;
use self::latch::{Guard, Ticket};
pub use self::pause::{Pause, PauseScope, WriteHold};
pub use self::place::Event;
use self::place::Place;
use self::prefetch::Hints;
pub use self::readers::Invalidation;
pub use self::routing::Routing;
pub use self::shard::{Database, Shard, Stats};
pub use self::shards::Shards;
pub use self::snapshot::Snapshot;
pub use self::waiters::{Position, Wait, Waiter};
pub use self::watches::Watch;
pub use self::write::Expiry;
pub use self::writer::{Outcome, Writer};
use crate::base::clock::Timestamp;
use crate::base::ids::DatabaseId;
use crate::base::limits::MAX_SHARDS;
use crate::base::lock::lock;
use crate::base::shard_set::{ShardId, ShardSet};
use crate::config::Settings;

/// The key holds another type than the command works on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct WrongType;

/// Where the commands that run come from.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Source {
    Clients,
    Files,
    Master,
}

pub struct Keyspace {
    shards: Arc<Shards>,
    home: ShardId,
    held: Vec<Guard<Shard>>,
    held_set: ShardSet,
    /// Each held shard's index in `held`.
    held_index: [u8; MAX_SHARDS],
    awaited: Option<Ticket<Shard>>,
    database: DatabaseId,
    settings_version: usize,
    allowance: Allowance,
    hints: Hints,
    /// Large requests whose buffers a string may keep, until the latches go.
    donors: Vec<Bytes>,
    scene: Scene,
}

/// What every change needs to know, and what it leaves for the end of its command.
struct Scene {
    settings: Rc<Settings>,
    now: Timestamp,
    /// Deadlines before this have passed. It is `now`, except that none passes during a replay.
    horizon: Timestamp,
    source: Source,
    is_replica: bool,
    pause: Option<Pause>,
    routing: Option<Arc<Routing>>,
    /// There is a pause, a killed client or a key in transit, so some commands must not start.
    has_gate: bool,
    /// There are limits, a log, a snapshot, a gate or a master, so a command takes more than its handler.
    needs_care: bool,
    journal: Journal,
    /// Grows with every change that this core makes.
    changes: usize,
    clock: AccessClock,
    is_notifying: bool,
    /// Some client wants to hear of every change to the keys with some prefix.
    has_broadcasts: bool,
    /// Keys that have left the shards' tables of readers, and are still in the server's count.
    forgotten_keys: usize,
    aftermath: Option<Box<Aftermath>>,
}

impl Keyspace {
    pub fn new(shards: Arc<Shards>, home: ShardId) -> Self {
        let settings_version = shards.settings_version.get();
        let (settings, now) = (Rc::new(shards.copy_settings()), Timestamp::now());
        let (clock, pause) = (AccessClock::new(now, &settings), lock(&shards.pause).present(now));
        let is_replica = settings.replicaof.is_some();
        let routing = shards.routing();
        Self {
            shards,
            home,
            held: Vec::new(),
            held_set: ShardSet::default(),
            held_index: [0; MAX_SHARDS],
            awaited: None,
            database: DatabaseId::default(),
            settings_version,
            allowance: Allowance::default(),
            hints: Hints::default(),
            donors: Vec::new(),
            scene: Scene {
                settings,
                now,
                horizon: now,
                source: Source::Clients,
                is_replica,
                pause,
                routing,
                has_gate: false,
                needs_care: false,
                journal: Journal::default(),
                changes: 0,
                clock,
                is_notifying: false,
                has_broadcasts: false,
                forgotten_keys: 0,
                aftermath: None,
            },
        }
    }

    /// The core that it belongs to.
    #[inline]
    pub fn home(&self) -> ShardId {
        self.home
    }

    #[inline]
    pub fn shards(&self) -> &Shards {
        &self.shards
    }

    #[inline]
    pub fn settings(&self) -> &Rc<Settings> {
        &self.scene.settings
    }

    /// It stands still during a command.
    #[inline]
    pub fn now(&self) -> Timestamp {
        self.scene.now
    }

    /// Whether a key that is given this deadline is deleted instead.
    #[inline]
    pub fn has_passed(&self, deadline: Timestamp) -> bool {
        deadline <= self.scene.horizon
    }

    #[inline]
    pub fn needs_care(&self) -> bool {
        self.scene.needs_care
    }

    #[inline]
    pub fn has_gate(&self) -> bool {
        self.scene.has_gate
    }

    /// While this is on, reads and writes do not count as uses of keys. Gives what it was.
    #[inline]
    pub fn set_no_touch(&mut self, is_on: bool) -> bool {
        std::mem::replace(&mut self.scene.clock.ignores_uses, is_on)
    }

    /// A figure that differs after a command from what it was before, if that changed anything.
    #[inline]
    pub fn changes(&self) -> usize {
        self.scene.changes
    }

    /// The count of the held shards' changes since the start.
    pub fn total_changes(&self) -> u64 {
        self.held.iter().map(|shard| shard.stats.changes).sum()
    }

    /// Counts a change to stored data that lies in no key.
    pub fn count_change(&mut self) {
        self.held[0].stats.changes += 1;
        self.scene.changes += 1;
    }

    /// While stored commands are replayed, they alone decide what expires, and are not logged.
    pub fn set_replaying(&mut self, is_replaying: bool) {
        self.scene.source = if is_replaying { Source::Files } else { Source::Clients };
        self.refresh();
    }

    pub fn is_replaying(&self) -> bool {
        self.scene.source == Source::Files
    }

    /// A master's commands alone decide what expires too, but are announced and stored.
    pub fn set_following(&mut self, is_following: bool) {
        self.scene.source = if is_following { Source::Master } else { Source::Clients };
        self.refresh();
    }

    /// Whether the commands have run before, here or on a master, so that no limit refuses them.
    #[inline]
    pub fn is_repeating(&self) -> bool {
        self.scene.source != Source::Clients
    }

    #[inline]
    pub fn is_replica(&self) -> bool {
        self.scene.is_replica
    }

    /// Reads the clock, and the settings if they have changed.
    pub fn refresh(&mut self) {
        self.scene.now = Timestamp::now();
        self.refresh_settings();
    }

    /// For use within a command, during which the time stands still.
    #[inline]
    pub fn refresh_settings(&mut self) {
        let version = self.shards.settings_version.get();
        if version != self.settings_version {
            self.settings_version = version;
            self.scene.settings = Rc::new(self.shards.copy_settings());
            self.scene.routing = self.shards.routing();
            self.scene.is_replica = self.scene.settings.replicaof.is_some();
            self.scene.pause = lock(&self.shards.pause).present(self.scene.now);
        } else if self.scene.pause.is_some_and(|pause| pause.end < self.scene.now) {
            self.scene.pause = lock(&self.shards.pause).present(self.scene.now);
        }
        self.scene.is_notifying = self.scene.settings.notify_keyspace_events.is_on();
        self.scene.has_broadcasts = self.shards.broadcasts.get() != 0;
        let ignores_uses = self.scene.clock.ignores_uses;
        self.scene.clock = AccessClock::new(self.scene.now, &self.scene.settings);
        self.scene.clock.ignores_uses = ignores_uses;
        self.scene.has_gate =
            self.scene.pause.is_some() | self.shards.has_killed() | self.has_transit();
        self.scene.horizon = if self.is_repeating() { Timestamp(i64::MIN) } else { self.scene.now };
        let open =
            Audience { file: self.shards.log.is_on(), replicas: self.shards.feed.takes_changes() };
        self.scene.journal.open_to(if self.is_replaying() { Audience::default() } else { open });
        self.scene.is_notifying &= !self.is_replaying();
        self.review_care();
    }

    /// Every shard is held, so no command runs under a mixture of old and new settings.
    pub fn change_settings(&mut self, settings: Settings) {
        debug_assert!(self.holds_all());
        self.shards.spikes.set_threshold(settings.latency_monitor_threshold);
        if settings.replicaof.is_some() {
            self.end_feeding();
        }
        self.shards.feed.follow_settings(&settings);
        *lock(&self.shards.settings) = settings;
        self.shards.settings_version.adjust(1, 0);
        self.refresh_settings();
        self.restart_limits();
    }

    #[inline]
    pub fn database(&self) -> DatabaseId {
        self.database
    }

    /// Sets the database that keys are looked up in.
    #[inline]
    pub fn select(&mut self, database: DatabaseId) {
        self.database = database;
    }

    /// The latched shards, in no particular order.
    pub fn held_shards(&self) -> impl Iterator<Item = &Shard> {
        self.held.iter().map(|guard| &**guard)
    }

    pub fn reset_stats(&mut self) {
        for shard in &mut self.held {
            shard.reset_stats();
        }
    }

    fn review_care(&mut self) {
        self.scene.needs_care = self.has_limits()
            | self.is_logging()
            | self.is_capturing()
            | self.has_gate()
            | self.is_replica();
    }

    /// The index in `held` of the key's shard. A command touches only the keys its row names.
    #[inline]
    fn held_index_of(&self, key: &[u8]) -> usize {
        debug_assert!(self.held_set.contains(self.shards.slots.shard_of(key)), "an unrouted key");
        if self.held.len() == 1 {
            return 0;
        }
        self.held_index_of_shard(self.shards.slots.shard_of(key))
    }

    #[inline]
    fn held_index_of_shard(&self, shard: ShardId) -> usize {
        assert!(self.held_set.contains(shard), "a shard that is not latched");
        usize::from(self.held_index[shard.index()])
    }

    #[inline]
    fn place_of(&mut self, key: &[u8]) -> Place<'_> {
        self.place(self.held_index_of(key), self.database)
    }

    #[inline]
    fn place(&mut self, held_index: usize, database: DatabaseId) -> Place<'_> {
        Place { shard: &mut self.held[held_index], scene: &mut self.scene, database }
    }
}
