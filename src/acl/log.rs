//! The latest refusals, for ACL LOG, and the counts of all, for INFO.

use std::collections::VecDeque;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::base::clock::Timestamp;
use crate::base::limits::MAX_ACL_LOG_TEXT_BYTES;
use crate::base::lock::lock;

/// A refusal counts as a repeat of a like one among this many of the latest, within this time.
const GROUPED_ENTRIES: usize = 10;
const GROUPED_MILLIS: u64 = 60_000;

#[derive(Default)]
pub struct Log {
    /// The latest first, and the next id.
    entries: Mutex<(VecDeque<Entry>, u64)>,
    counts: [AtomicU64; 4],
}

#[derive(Clone)]
pub struct Entry {
    pub id: u64,
    pub incident: Incident,
    pub count: u64,
    /// The line of CLIENT LIST for the latest client that it befell.
    pub client: Box<[u8]>,
    pub created: Timestamp,
    pub updated: Timestamp,
}

#[derive(Clone, PartialEq, Eq)]
pub struct Incident {
    pub reason: Reason,
    pub scene: Scene,
    /// The command, key or channel.
    pub object: Box<[u8]>,
    pub user: Box<[u8]>,
}

/// Where several selectors refuse a request, the greatest of their reasons is given.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Reason {
    Authentication,
    Command,
    Key,
    Channel,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Scene {
    TopLevel,
    Transaction,
    Script,
}

impl Incident {
    pub fn new(reason: Reason, scene: Scene, object: &[u8], user: &[u8]) -> Self {
        Self { reason, scene, object: shortened(object), user: shortened(user) }
    }
}

impl Log {
    pub fn add(&self, incident: Incident, client: &[u8], now: Timestamp, limit: usize) {
        self.counts[incident.reason as usize].fetch_add(1, Relaxed);
        let (entries, next_id) = &mut *lock(&self.entries);
        let is_like = |entry: &Entry| {
            entry.incident == incident && now.0.abs_diff(entry.updated.0) <= GROUPED_MILLIS
        };
        let like = entries.iter().take(GROUPED_ENTRIES).position(is_like);
        let (id, count, created) = match like.and_then(|place| entries.remove(place)) {
            Some(earlier) => (earlier.id, earlier.count + 1, earlier.created),
            None => (std::mem::replace(next_id, *next_id + 1), 1, now),
        };
        let client = shortened(client);
        entries.push_front(Entry { id, incident, count, client, created, updated: now });
        entries.truncate(limit);
    }

    pub fn latest(&self, count: usize) -> Vec<Entry> {
        lock(&self.entries).0.iter().take(count).cloned().collect()
    }

    pub fn clear(&self) {
        lock(&self.entries).0 = VecDeque::new();
    }

    pub fn count(&self, reason: Reason) -> u64 {
        self.counts[reason as usize].load(Relaxed)
    }
}

fn shortened(text: &[u8]) -> Box<[u8]> {
    text[..text.len().min(MAX_ACL_LOG_TEXT_BYTES)].into()
}
