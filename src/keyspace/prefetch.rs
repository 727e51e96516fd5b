//! Loads a batch's keys into the cache before its commands run.
//!
//! A lookup is two cache misses, one after the other: the slot, then the entry. Asking for many
//! keys' slots and then for their entries lets the misses overlap.

use super::Keyspace;
use crate::base::ids::DatabaseId;
use crate::collections::table::KeyHash;

/// Keys whose slots have been asked for.
#[derive(Default)]
pub struct Prefetch(Vec<(u8, DatabaseId, KeyHash)>);

impl Prefetch {
    #[inline]
    pub fn len(&self) -> usize {
        self.0.len()
    }
}

impl Keyspace {
    #[inline]
    pub fn prefetch_slots(&self, database: DatabaseId, key: &[u8], prefetch: &mut Prefetch) {
        let held_index = self.held_index_of(key);
        let table = &self.held[held_index].databases[database.index()].table;
        let hash = table.hash(key);
        table.prefetch_slots(hash);
        prefetch.0.push((held_index as u8, database, hash));
    }

    #[inline]
    pub fn prefetch_entries(&self, prefetch: &mut Prefetch) {
        for (held_index, database, hash) in prefetch.0.drain(..) {
            let shard = &self.held[usize::from(held_index)];
            shard.databases[database.index()].table.prefetch_element(hash);
        }
    }
}
