//! Loads a batch's keys into the cache before its commands run.
//!
//! A lookup is two cache misses, one after the other: the slot, then the entry. Asking for many
//! keys' slots and then for their entries lets the misses overlap. The place where each entry was
//! seen is kept as a hint, which spares its command the hashing and probing. A hint is trusted only
//! if the entry there has the very key, so a stale one costs nothing but the comparison.

use std::ops::Range;

use super::Keyspace;
use super::place::Place;
use crate::base::ids::DatabaseId;
use crate::collections::table::{KeyHash, Position};

/// The keys that have been asked for during this hold of the latches.
#[derive(Default)]
pub struct Hints {
    keys: Vec<Hint>,
    /// Those before this have had their entries asked for too.
    placed: usize,
    /// Those of the running command that it has not yet looked up. The last one stays.
    expected: Range<usize>,
}

struct Hint {
    hash: KeyHash,
    position: Position,
    database: DatabaseId,
    held_index: u8,
}

impl Hints {
    pub fn clear(&mut self) {
        self.keys.clear();
        (self.placed, self.expected) = (0, 0..0);
    }
}

impl Keyspace {
    #[inline(always)]
    pub fn prefetch_slots(&mut self, database: DatabaseId, key: &[u8]) {
        let held_index = self.held_index_of(key);
        let table = &self.held[held_index].databases[database.index()].table;
        let (hash, position) = (table.hash(key), Position::default());
        table.prefetch_slots(hash);
        self.hints.keys.push(Hint { hash, position, database, held_index: held_index as u8 });
    }

    /// Follows up every `prefetch_slots` so far.
    #[inline]
    pub fn prefetch_entries(&mut self) {
        for hint in &mut self.hints.keys[self.hints.placed..] {
            let shard = &self.held[usize::from(hint.held_index)];
            hint.position =
                shard.databases[hint.database.index()].table.prefetch_element(hint.hash);
        }
        self.hints.placed = self.hints.keys.len();
    }

    /// How many keys have been prefetched, which is also the next one's number.
    #[inline]
    pub fn prefetched_keys(&self) -> usize {
        self.hints.keys.len()
    }

    /// The next command is likely to look up these prefetched keys, in this order.
    #[inline]
    pub fn expect_keys(&mut self, numbers: Range<usize>) {
        self.hints.expected = numbers;
    }

    /// The key's place, and its position there unless it is missing or has expired.
    #[inline(always)]
    pub(super) fn locate(&mut self, key: &[u8]) -> (Place<'_>, Option<Position>) {
        self.locate_with(key, |place| place.find(key))
    }

    #[inline(always)]
    pub(super) fn locate_to_read(&mut self, key: &[u8]) -> (Place<'_>, Option<Position>) {
        self.locate_with(key, |place| place.find_to_read(key))
    }

    #[inline(always)]
    fn locate_with(
        &mut self,
        key: &[u8],
        find: impl FnOnce(&mut Place) -> Option<Position>,
    ) -> (Place<'_>, Option<Position>) {
        let Hints { keys, expected, .. } = &mut self.hints;
        if let Some(hint) = keys.get(expected.start) {
            expected.start += usize::from(expected.start + 1 < expected.end);
            let (held_index, position) = (usize::from(hint.held_index), hint.position);
            let table = &self.held[held_index].databases[self.database.index()].table;
            if table
                .check(position, key)
                .is_some_and(|entry| !entry.has_expired(self.scene.horizon))
            {
                return (self.place(held_index, self.database), Some(position));
            }
        }
        let mut place = self.place_of(key);
        let position = find(&mut place);
        (place, position)
    }
}
