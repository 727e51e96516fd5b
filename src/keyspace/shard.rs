//! What one latch protects: a shard's databases and their bookkeeping.

use std::collections::VecDeque;

use super::capture::{Capture, Walk};
use super::compaction::Compaction;
use super::entry::Entry;
use super::eviction::Pool;
use super::own_deadlines::OwnDeadlines;
use super::readers::Readers;
use super::slot_index::SlotIndex;
use super::transit::Transit;
use super::waiters::Waiters;
use super::watches::Watchers;
use crate::base::clock::Budget;
use crate::base::limits::MAX_DEBRIS;
use crate::base::memory::{Debris, vector_bytes};
use crate::base::shard_set::ShardId;
use crate::collections::table::{Position, Table};

/// A value with more heap than this is freed in the background.
const LARGE_VALUE_BYTES: usize = 32 * 1024;

pub struct Shard {
    pub id: ShardId,
    pub stats: Stats,
    pub(super) databases: Vec<Database>,
    /// The memory and the keys of all its databases.
    pub(super) bytes: usize,
    pub(super) keys: usize,
    /// What the server-wide figures hold of those two.
    pub(super) published_bytes: usize,
    pub(super) published_keys: usize,
    pub(super) waiters: Waiters,
    pub(super) watchers: Watchers,
    pub(super) transit: Transit,
    pub readers: Readers,
    pub(super) pool: Pool,
    /// Evictions that `eviction-ratio` asked for and that are still to be done.
    pub(super) eviction_debt: usize,
    /// The database where the expiry cron goes on.
    pub(super) expiry_turn: usize,
    pub(super) is_expiring: bool,
    pub(super) own_deadlines: OwnDeadlines,
    /// What the entries that no snapshot waits for have as their mark.
    pub(super) mark: bool,
    pub(super) capture: Option<Box<Capture>>,
    pub(super) compaction: Compaction,
    /// The totals from the start until `stats` was last reset.
    pub(super) stats_at_reset: Stats,
    debris: VecDeque<Remains>,
}

#[derive(Default)]
pub struct Database {
    pub(super) table: Table<Entry>,
    /// Only where `cluster-enabled` is on.
    pub(super) slot_index: Option<Box<SlotIndex>>,
    /// The memory of those two and of the entries.
    pub(super) bytes: usize,
    /// It is there while some of the entries may be waiting for a snapshot.
    pub(super) walk: Option<Walk>,
    /// Where the expiry cron goes on.
    pub(super) sweep: Position,
    /// In milliseconds, from the expiry cron's samples.
    pub(super) average_ttl: i64,
}

#[derive(Clone, Copy, Default)]
pub struct Stats {
    pub hits: u64,
    pub misses: u64,
    pub expired: u64,
    pub evicted: u64,
    /// Elements that writes have added, changed or removed.
    pub changes: u64,
    pub freed_lazily: u64,
    /// Keys that compaction has moved.
    pub compacted: u64,
}

enum Remains {
    Value(Debris),
    /// A flushed database, whose entries may hold large values in turn.
    Database(Box<dyn Iterator<Item = Vec<Entry>> + Send>),
}

impl Shard {
    pub(super) fn new(id: ShardId, databases: usize) -> Self {
        let databases: Vec<_> = std::iter::repeat_with(Database::default).take(databases).collect();
        Self {
            id,
            stats: Stats::default(),
            bytes: size_of::<Self>() + vector_bytes(&databases),
            databases,
            keys: 0,
            published_bytes: 0,
            published_keys: 0,
            waiters: Waiters::default(),
            watchers: Watchers::default(),
            transit: Transit::default(),
            readers: Readers::default(),
            pool: Pool::default(),
            eviction_debt: 0,
            expiry_turn: 0,
            is_expiring: true,
            own_deadlines: OwnDeadlines::default(),
            mark: false,
            capture: None,
            compaction: Compaction::default(),
            stats_at_reset: Stats::default(),
            debris: VecDeque::new(),
        }
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    pub fn keys(&self) -> usize {
        self.keys
    }

    pub fn databases(&self) -> &[Database] {
        &self.databases
    }

    pub fn debris_len(&self) -> usize {
        self.debris.len()
    }

    /// Frees an entry that has left its table: now if it is small, otherwise bit by bit.
    #[inline]
    pub(super) fn discard(&mut self, entry: Entry) {
        let Some(body) = entry.as_body() else { return };
        if let Some((capture, loan)) = self.capture.as_mut().zip(body.loan()) {
            capture.note_orphan(loan, body.heap_bytes());
        } else if body.heap_bytes() > LARGE_VALUE_BYTES
            && entry.string().is_none()
            && let Some(value) = entry.into_value()
        {
            self.discard_debris(value.into_debris());
        }
    }

    pub(super) fn discard_debris(&mut self, debris: Debris) {
        if self.debris.len() < MAX_DEBRIS {
            self.debris.push_back(Remains::Value(debris));
        }
    }

    pub(super) fn discard_database(&mut self, mut database: Database) {
        if let Some(index) = database.slot_index.take() {
            self.discard_debris(index.into_debris());
        }
        self.bytes -= database.bytes;
        self.keys -= database.table.len();
        if let Some((capture, walk)) = self.capture.as_mut().zip(database.walk) {
            capture.adopt(database, walk);
        } else if !database.table.is_empty() && self.debris.len() < MAX_DEBRIS {
            let pieces = database.table.into_pieces().map(Iterator::collect);
            self.debris.push_back(Remains::Database(Box::new(pieces)));
        }
    }

    /// Says whether any is left.
    pub(super) fn free_debris(&mut self, budget: &Budget) -> bool {
        // Newest first, so that a database's large values go before more of them are queued.
        while let Some(remains) = self.debris.back_mut() {
            let step = match remains {
                Remains::Value(debris) => debris.next().map(|()| Vec::new()),
                Remains::Database(pieces) => pieces.next(),
            };
            match step {
                Some(entries) => entries.into_iter().for_each(|entry| self.discard(entry)),
                None => {
                    self.debris.pop_back();
                    self.stats.freed_lazily += 1;
                }
            }
            if budget.is_spent() {
                break;
            }
        }
        !self.debris.is_empty()
    }
}

impl Database {
    pub fn keys(&self) -> usize {
        self.table.len()
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// The part of its bytes that lies in no entry.
    pub fn table_bytes(&self) -> usize {
        self.table.heap_bytes() + self.slot_index_bytes()
    }

    pub fn keys_with_deadlines(&self) -> usize {
        self.table.marked_len()
    }

    pub fn average_ttl(&self) -> i64 {
        self.average_ttl
    }
}
