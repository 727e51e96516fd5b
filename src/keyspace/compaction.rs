//! Giving memory back when the keys that remain are strewn over mostly empty pages.
//!
//! A pass copies each entry, each small value and the table's segments to new blocks. The allocator
//! fills one page after another with the copies, so the other pages empty and go back to the system.
//! A large value stays where it is.
//!
//! A pass begins only if the process holds a third more than its data, and only after deletions or
//! writes in proportion to the shard's size. So even waste that no pass can cure costs little.

use std::time::Duration;

use super::Keyspace;
use super::shard::Shard;
use crate::base::clock::{Budget, Timestamp};
use crate::base::memory::return_free_pages;
use crate::base::pages::resident_heap_bytes;

/// Longer than the allocator keeps empty pages, so that those do not pass for waste.
const REVIEW_PERIOD: Duration = Duration::from_secs(1);
/// What the process may hold beyond its data in any case.
const TOLERATED_BYTES: usize = 8 << 20;
/// A shard that was never larger has nothing to give back.
const MIN_PEAK_BYTES: usize = 256 * 1024;
/// Without shrinking, a shard earns a pass by changes that cost far more than the pass will: so many
/// for each of its keys, and one for so many of its bytes.
const CHANGES_PER_KEY: usize = 16;
const BYTES_PER_CHANGE: usize = 64;
/// A value with more heap is not moved.
const MAX_MOVED_BYTES: usize = 32 * 1024;
/// What is moved between two looks at the clock.
const STEP_BYTES: usize = 16 * 1024;

#[derive(Default)]
pub(super) struct Compaction {
    /// The database that the pass has come to, and the cursor in it.
    pass: Option<(usize, u64)>,
    reviewed: Timestamp,
    bytes_at_review: usize,
    /// The most that the shard has held since the last pass began.
    peak_bytes: usize,
    changes_at_pass: u64,
}

impl Keyspace {
    /// Does a slice of compaction, if that is worth it. Says whether work is left.
    pub(super) fn compact(&mut self, held_index: usize, budget: &Budget) -> bool {
        let (shard, now) = (&mut *self.held[held_index], self.scene.now);
        let compaction = &mut shard.compaction;
        compaction.peak_bytes = compaction.peak_bytes.max(shard.bytes);
        if !(compaction.reviewed..compaction.reviewed.after(REVIEW_PERIOD)).contains(&now) {
            compaction.reviewed = now;
            self.publish();
            let used = self.shards.published_bytes();
            let is_wasteful = resident_heap_bytes() > used + used / 3 + TOLERATED_BYTES;
            if is_wasteful {
                // Only this thread can release those of its pages that other threads have emptied.
                return_free_pages();
            }
            let shard = &mut *self.held[held_index];
            shard.compaction.review(shard.bytes, shard.keys(), shard.stats.changes, is_wasteful);
        }
        let shard = &mut *self.held[held_index];
        while shard.compact_step() {
            if budget.is_spent() {
                return true;
            }
        }
        false
    }
}

impl Compaction {
    fn review(&mut self, bytes: usize, keys: usize, changes: u64, is_wasteful: bool) {
        let is_shrinking = std::mem::replace(&mut self.bytes_at_review, bytes) > bytes + bytes / 16;
        let has_shrunk = bytes <= self.peak_bytes / 4 * 3;
        let price = keys * CHANGES_PER_KEY + bytes / BYTES_PER_CHANGE;
        let has_churned = changes - self.changes_at_pass >= price as u64;
        let is_earned = self.peak_bytes >= MIN_PEAK_BYTES && (has_shrunk || has_churned);
        if is_wasteful && is_earned && !is_shrinking && self.pass.is_none() {
            (self.pass, self.peak_bytes, self.changes_at_pass) = (Some((0, 0)), bytes, changes);
        }
    }
}

impl Shard {
    pub fn is_compacting(&self) -> bool {
        self.compaction.pass.is_some()
    }

    /// Says whether there was a step to take. A snapshot has the shard's spare time to itself.
    fn compact_step(&mut self) -> bool {
        let Some((index, cursor)) = self.compaction.pass.filter(|_| self.capture.is_none()) else {
            return false;
        };
        let database = &mut self.databases[index];
        let (mut before, mut after) = (0, 0);
        let next = database.table.relocate(cursor, |entry| {
            before += entry.heap_bytes();
            entry.relocate(MAX_MOVED_BYTES);
            self.stats.compacted += 1;
            after += entry.heap_bytes();
            after < STEP_BYTES
        });
        database.bytes = database.bytes + after - before;
        self.bytes = self.bytes + after - before;
        self.compaction.pass = match next {
            Some(cursor) => Some((index, cursor)),
            None => (index + 1 < self.databases.len()).then_some((index + 1, 0)),
        };
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const PEAK: usize = 100 << 20;
    const KEYS: usize = 100_000;

    /// Whether a pass begins at each review of a shard that held `PEAK`.
    fn passes(reviews: &[(usize, u64, bool)]) -> Vec<bool> {
        let mut compaction =
            Compaction { peak_bytes: PEAK, bytes_at_review: PEAK, ..Compaction::default() };
        let review = |&(bytes, changes, is_wasteful)| {
            compaction.review(bytes, KEYS, changes, is_wasteful);
            compaction.pass.take().is_some()
        };
        reviews.iter().map(review).collect()
    }

    #[test]
    fn one_pass_follows_once_deletions_have_ended() {
        assert_eq!(passes(&[(PEAK / 10, 9, true); 3]), [false, true, false]);
    }

    #[test]
    fn a_pass_needs_both_waste_and_a_cause() {
        assert_eq!(passes(&[(PEAK / 10, 9, false); 2]), [false, false]);
        let reviews = [2_000_000, 4_000_000, 6_000_000].map(|changes| (PEAK, changes, true));
        assert_eq!(passes(&reviews), [false, true, false]);
    }
}
