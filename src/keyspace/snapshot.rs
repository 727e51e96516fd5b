//! A snapshot's way from the shards to the thread that writes it.
//!
//! The shards send copies of their keys as they were at the cut. Two bounds keep its memory small:
//! the walk pauses while [`SNAPSHOT_WINDOW_BYTES`] are on their way, and writes, which must send a
//! key ahead before they change it, wait at [`SNAPSHOT_MEMORY_BYTES`].

use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Condvar, Mutex};

use super::Keyspace;
use super::access::{AccessClock, Usage};
use super::capture::Capture;
use super::entry::Entry;
use crate::base::ids::DatabaseId;
use crate::base::limits::{SNAPSHOT_MEMORY_BYTES, SNAPSHOT_WINDOW_BYTES};
use crate::base::lock::lock;

pub struct Snapshot {
    queue: Mutex<Queue>,
    has_news: Condvar,
    /// Of the parcels that are queued or being written.
    bytes: AtomicUsize,
    copied_bytes: AtomicUsize,
    peak_copied_bytes: AtomicUsize,
    is_cancelled: AtomicBool,
    is_over: AtomicBool,
    /// Some write has had to wait for it.
    is_awaited: AtomicBool,
    clock: AccessClock,
}

struct Queue {
    parcels: VecDeque<Parcel>,
    walking_shards: usize,
}

#[derive(Default)]
pub(super) struct Parcel {
    pub keys: Vec<(DatabaseId, Entry)>,
    pub bytes: usize,
    /// The part of `bytes` that is not shared with the live keys.
    pub copied_bytes: usize,
}

impl Snapshot {
    /// Hands each key to `write` as it comes, and returns when all shards are done. After an error
    /// the rest is dropped, since the shards must finish their walks in any case.
    pub fn drain<E>(
        &self,
        mut write: impl FnMut(DatabaseId, &Entry, Usage) -> Result<(), E>,
    ) -> Result<(), E> {
        let mut result = Ok(());
        while let Some(Parcel { keys, bytes, copied_bytes }) = self.next_parcel() {
            for (database, entry) in keys.into_iter().take_while(|_| !self.is_cancelled()) {
                result = write(database, &entry, self.clock.usage(entry.access()));
                if result.is_err() {
                    self.cancel();
                }
            }
            self.bytes.fetch_sub(bytes, SeqCst);
            self.copied_bytes.fetch_sub(copied_bytes, SeqCst);
            // A core that shares this CPU should not have to wait out a whole time slice.
            std::thread::yield_now();
        }
        self.is_over.store(true, SeqCst);
        result
    }

    /// Drops whatever has not been drained, and returns when all shards are done.
    pub fn discard(&self) {
        self.cancel();
        _ = self.drain(|_, _, _| Ok::<_, ()>(()));
    }

    /// No more keys are copied or written.
    pub fn cancel(&self) {
        self.is_cancelled.store(true, SeqCst);
    }

    pub fn is_cancelled(&self) -> bool {
        self.is_cancelled.load(SeqCst)
    }

    /// The memory of the copies that wait to be written.
    pub fn copied_bytes(&self) -> usize {
        self.copied_bytes.load(SeqCst)
    }

    pub fn peak_copied_bytes(&self) -> usize {
        self.peak_copied_bytes.load(SeqCst)
    }

    /// Whether a writer that waits for anything would hold up writes, now or soon.
    pub fn is_pressed(&self) -> bool {
        self.is_awaited.load(SeqCst) || !self.has_room_beside(SNAPSHOT_MEMORY_BYTES / 2)
    }

    /// Whether it has all the memory that it may have.
    pub fn is_full(&self) -> bool {
        !self.has_room_beside(0)
    }

    pub(super) fn is_over(&self) -> bool {
        self.is_over.load(SeqCst)
    }

    pub(super) fn wants_more(&self) -> bool {
        self.bytes.load(SeqCst) < SNAPSHOT_WINDOW_BYTES
    }

    pub(super) fn has_room_beside(&self, retained_bytes: usize) -> bool {
        self.copied_bytes() + retained_bytes < SNAPSHOT_MEMORY_BYTES
    }

    pub(super) fn send(&self, parcel: Parcel, is_last: bool) {
        self.bytes.fetch_add(parcel.bytes, SeqCst);
        let earlier = self.copied_bytes.fetch_add(parcel.copied_bytes, SeqCst);
        self.peak_copied_bytes.fetch_max(earlier + parcel.copied_bytes, SeqCst);
        let mut queue = lock(&self.queue);
        queue.parcels.push_back(parcel);
        queue.walking_shards -= usize::from(is_last);
        drop(queue);
        self.has_news.notify_one();
    }

    fn next_parcel(&self) -> Option<Parcel> {
        let is_idle = |queue: &mut Queue| queue.parcels.is_empty() && queue.walking_shards > 0;
        self.has_news.wait_while(lock(&self.queue), is_idle).ok()?.parcels.pop_front()
    }
}

impl Keyspace {
    /// A write is put off for the snapshot's sake.
    #[cold]
    pub fn press_snapshot(&self) {
        let captures = self.held.iter().filter_map(|shard| shard.capture.as_ref());
        captures.for_each(|capture| capture.snapshot.is_awaited.store(true, SeqCst));
    }

    /// Cuts a snapshot. Every shard is held, and the snapshot before has been drained.
    pub fn begin_snapshot(&mut self) -> Arc<Snapshot> {
        debug_assert!(self.holds_all());
        let queue = Queue { parcels: VecDeque::new(), walking_shards: self.held.len() };
        let snapshot = Arc::new(Snapshot {
            queue: Mutex::new(queue),
            has_news: Condvar::new(),
            bytes: 0.into(),
            copied_bytes: 0.into(),
            peak_copied_bytes: 0.into(),
            is_cancelled: false.into(),
            is_over: false.into(),
            is_awaited: false.into(),
            clock: self.scene.clock,
        });
        self.held.iter_mut().for_each(|shard| Capture::begin(shard, Arc::clone(&snapshot)));
        self.review_care();
        snapshot
    }

    /// Every key of every database, for a snapshot that is taken while every shard is held.
    pub fn all_keys(&self) -> impl Iterator<Item = (DatabaseId, &Entry, Usage)> {
        debug_assert!(self.holds_all());
        self.databases().flat_map(move |database| {
            let entries = self.stored_entries(database);
            entries.map(move |entry| (database, entry, self.scene.clock.usage(entry.access())))
        })
    }
}
