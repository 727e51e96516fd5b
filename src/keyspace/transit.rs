//! Keys that MIGRATE has sent to another server, and will delete once they have arrived.
//!
//! No latch is held meanwhile, so a write to such a key would be lost. It waits instead. Keys are
//! known by name alone, which also covers a command that reaches into another database.

use std::sync::Arc;

use ahash::HashMap;

use super::{Keyspace, Waiter};

/// One shard's keys, each with the blocked clients that are not served because of it.
#[derive(Default)]
pub struct Transit(HashMap<Box<[u8]>, Vec<Arc<Waiter>>>);

impl Keyspace {
    /// Whether a held shard has any such key.
    #[inline]
    pub fn has_transit(&self) -> bool {
        self.held.iter().any(|shard| !shard.transit.0.is_empty())
    }

    pub fn is_in_transit(&self, key: &[u8]) -> bool {
        self.held[self.held_index_of(key)].transit.0.contains_key(key)
    }

    /// It binds the commands after the next `refresh`.
    pub fn begin_transit(&mut self, key: &[u8]) {
        self.transit_of(key).0.entry(key.into()).or_default();
    }

    /// Gives the waiters that are to be tried again.
    pub fn end_transit(&mut self, key: &[u8]) -> Vec<Arc<Waiter>> {
        let Transit(keys) = self.transit_of(key);
        let waiters = keys.remove(key).unwrap_or_default();
        if keys.is_empty() {
            keys.shrink_to_fit();
        }
        waiters
    }

    /// If the key is in transit, keeps the waiter for `end_transit` and says so.
    pub fn defer_to_transit(&mut self, key: &[u8], waiter: &Arc<Waiter>) -> bool {
        let Some(waiters) = self.transit_of(key).0.get_mut(key) else { return false };
        waiters.retain(|other| !Arc::ptr_eq(other, waiter) && !other.has_ended());
        waiters.push(Arc::clone(waiter));
        true
    }

    fn transit_of(&mut self, key: &[u8]) -> &mut Transit {
        let index = self.held_index_of(key);
        &mut self.held[index].transit
    }
}
