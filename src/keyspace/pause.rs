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

/// A reason for which the server pauses writes by itself, for as long as it takes.
#[derive(Clone, Copy)]
pub enum WriteHold {
    Failover,
    /// A cluster's manual failover.
    Handover,
    Shutdown,
}

#[derive(Default)]
pub(super) struct Pauses {
    /// The last one of CLIENT PAUSE, which may have ended.
    asked: Option<(PauseScope, Timestamp)>,
    /// A bit for each `WriteHold`.
    holds: u8,
    number: u64,
}

impl Pauses {
    pub fn has_holds(&self) -> bool {
        self.holds != 0
    }

    pub fn present(&self, now: Timestamp) -> Option<Pause> {
        let held = self.has_holds().then_some((PauseScope::Writes, Timestamp(i64::MAX)));
        let (scope, end) = self.asked.filter(|&(_, end)| end >= now).max(held)?;
        Some(Pause { scope, end, number: self.number })
    }
}

impl Keyspace {
    /// As of the last `refresh`.
    #[inline]
    pub fn pause(&self) -> Option<Pause> {
        self.scene.pause.filter(|_| !self.is_repeating())
    }

    /// A pause that is under way keeps its scope if that is wider, and its end if that is later.
    /// Every shard is held. It takes effect at the next `refresh`, so after a transaction.
    pub fn begin_pause(&mut self, scope: PauseScope, end: Timestamp) {
        debug_assert!(self.holds_all());
        let mut pauses = lock(&self.shards.pause);
        pauses.number += 1;
        pauses.asked =
            Some(match pauses.asked.filter(|&(_, last_end)| last_end >= self.scene.now) {
                Some((last_scope, last_end)) => (scope.max(last_scope), end.max(last_end)),
                None => (scope, end),
            });
        self.shards.settings_version.adjust(1, 0);
    }

    /// Every shard is held.
    pub fn end_pause(&mut self) {
        debug_assert!(self.holds_all());
        if lock(&self.shards.pause).asked.take().is_some() {
            self.shards.settings_version.adjust(1, 0);
        }
    }

    /// Every shard is held, and the cores must be woken. Says whether that is a change.
    pub fn hold_writes(&mut self, hold: WriteHold, is_held: bool) -> bool {
        debug_assert!(self.holds_all());
        let (mut pauses, bit) = (lock(&self.shards.pause), 1 << hold as u8);
        let is_change = (pauses.holds & bit != 0) != is_held;
        if is_change {
            pauses.holds ^= bit;
            pauses.number += 1;
            self.shards.settings_version.adjust(1, 0);
        }
        is_change
    }
}
