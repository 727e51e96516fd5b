//! The keys that clients of a writable replica have given deadlines, which no master will delete.

use std::collections::BTreeSet;

use super::Keyspace;
use crate::base::ids::DatabaseId;

/// Keys that one look examines.
const STRIDE: usize = 256;

type Name = (DatabaseId, Box<[u8]>);

/// One shard's. A key leaves at the first look after it has gone or lost its deadline.
#[derive(Default)]
pub struct OwnDeadlines {
    keys: BTreeSet<Name>,
    /// Where the next look begins.
    next: Name,
}

impl Keyspace {
    /// Follows a client's write to this key on a replica.
    pub fn note_own_write(&mut self, key: &[u8]) {
        if self.stored_entry(key).is_some_and(|entry| entry.deadline().is_some()) {
            let place = self.place_of(key);
            place.shard.own_deadlines.keys.insert((place.database, key.into()));
        }
    }

    pub fn own_deadline_count(&self) -> usize {
        self.held.iter().map(|shard| shard.own_deadlines.keys.len()).sum()
    }

    /// Every shard is held.
    pub fn forget_own_deadlines(&mut self) {
        self.held.iter_mut().for_each(|shard| shard.own_deadlines = OwnDeadlines::default());
    }

    /// Says whether more than a quarter of those that it examined could be dropped.
    pub(super) fn expire_own(&mut self, held_index: usize) -> bool {
        let OwnDeadlines { keys, next } = &mut self.held[held_index].own_deadlines;
        let mut names = keys.range(std::mem::take(next)..).cloned();
        let examined: Vec<_> = names.by_ref().take(STRIDE).collect();
        *next = names.next().unwrap_or_default();
        let mut dropped = 0;
        for name in examined {
            let mut place = self.place(held_index, name.0);
            let position = place.find(&name.1);
            if position.is_none_or(|position| place.table().at(position).deadline().is_none()) {
                place.shard.own_deadlines.keys.remove(&name);
                dropped += 1;
            }
        }
        dropped * 4 > STRIDE
    }
}
