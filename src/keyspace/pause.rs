//! CLIENT PAUSE, as the data sees it: while it lasts, no key is removed unasked.
//!
//! A pause changes only under every latch, and a core reads it with the settings, whenever it has
//! taken latches. So every later hold of a latch knows of it.

use super::Keyspace;
use crate::base::clock::Timestamp;
use crate::base::lock::lock;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Pause {
    pub scope: PauseScope,
    pub end: Timestamp,
    /// Greater than that of any earlier pause.
    pub number: u64,
}

/// Which commands wait.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum PauseScope {
    Writes,
    All,
}

impl Keyspace {
    /// As of the last `refresh`.
    #[inline]
    pub fn pause(&self) -> Option<Pause> {
        self.scene.pause.filter(|_| !self.scene.is_replaying)
    }

    /// A pause that is under way keeps its scope if that is wider, and its end if that is later.
    /// Every shard is held. It takes effect at the next `refresh`, so after a transaction.
    pub fn begin_pause(&mut self, scope: PauseScope, end: Timestamp) {
        debug_assert!(self.holds_all());
        let mut pause = lock(&self.shards.pause);
        let number = pause.map_or(0, |last| last.number) + 1;
        *pause = Some(match pause.filter(|last| last.end >= self.scene.now) {
            Some(last) => Pause { scope: scope.max(last.scope), end: end.max(last.end), number },
            None => Pause { scope, end, number },
        });
        self.shards.settings_version.adjust(1, 0);
    }

    /// Every shard is held.
    pub fn end_pause(&mut self) {
        debug_assert!(self.holds_all());
        if let Some(pause) = &mut *lock(&self.shards.pause) {
            pause.end = Timestamp(i64::MIN);
            self.shards.settings_version.adjust(1, 0);
        }
    }
}
