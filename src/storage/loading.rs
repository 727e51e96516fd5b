//! The state of loading, in which the data is not all there, and how far the load has got.

use std::sync::atomic::{AtomicBool, AtomicI64, AtomicU64, Ordering::Relaxed, Ordering::SeqCst};

use super::Storage;
use super::status::Work;
use crate::base::clock::Timestamp;
use crate::base::limits::{LOADING_WAIT, SMALL_LOADING_WAIT, SMALL_SNAPSHOT_BYTES};
use crate::keyspace::Keyspace;

/// The figures of the present load, or of the last.
#[derive(Default)]
pub struct Loading {
    is_on: AtomicBool,
    /// In milliseconds since the epoch.
    pub started: AtomicI64,
    /// For so many milliseconds from then, commands wait for the load instead of being refused.
    patience: AtomicI64,
    pub total_bytes: AtomicU64,
    pub read_bytes: AtomicU64,
    pub loaded_keys: AtomicU64,
    pub expired_keys: AtomicU64,
}

impl Loading {
    /// Whether the data is not all there yet: at the start, or as a master's replaces it.
    #[inline]
    pub fn is_on(&self) -> bool {
        self.is_on.load(SeqCst)
    }

    /// Whether a command that needs the data should wait for it, while the load is on.
    pub fn is_worth_waiting_for(&self) -> bool {
        (0..self.patience.load(Relaxed))
            .contains(&(Timestamp::now().0 - self.started.load(Relaxed)))
    }

    pub(super) fn set_on(&self, is_on: bool) {
        self.started.store(Timestamp::now().0, Relaxed);
        self.is_on.store(is_on, SeqCst);
    }

    pub(super) fn restart(&self, total_bytes: u64) {
        self.total_bytes.store(total_bytes, Relaxed);
        for count in [&self.read_bytes, &self.loaded_keys, &self.expired_keys] {
            count.store(0, Relaxed);
        }
    }
}

impl Storage {
    /// The data is about to be replaced. Every shard is held. The append-only file stays as it is
    /// until a rewrite has the new data.
    pub fn begin_replacing(&self, keyspace: &mut Keyspace, snapshot_bytes: u64) {
        [Work::Save, Work::Rewrite, Work::Sync].into_iter().for_each(|work| self.cancel(work));
        self.close_log(keyspace);
        let is_small =
            snapshot_bytes <= SMALL_SNAPSHOT_BYTES && keyspace.settings().key_load_delay == 0;
        let patience = if is_small { SMALL_LOADING_WAIT } else { LOADING_WAIT };
        self.loading.patience.store(patience.as_millis() as i64, Relaxed);
        self.loading.set_on(true);
    }

    pub fn end_loading(&self) {
        self.loading.set_on(false);
        self.log.wake_cores();
    }
}
