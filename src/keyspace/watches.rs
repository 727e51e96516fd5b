//! WATCH: which clients' transactions fail when a key changes.

use std::collections::hash_map::Entry as Slot;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use ahash::HashMap;

use super::Keyspace;
use crate::base::ids::DatabaseId;
use crate::base::shard_set::ShardSet;

/// What a watched key costs besides twice its `key_bytes`, roughly.
const OVERHEAD_BYTES: usize = 144;

/// What one client watches. It must end in `unwatch`, under the latches of its shards.
#[derive(Default)]
pub struct Watch {
    /// With each, whether it existed. That tells of expiry, since a key's removal may come long after
    /// its deadline, and so breaks no watch.
    keys: HashMap<(DatabaseId, Box<[u8]>), bool>,
    /// Set under one of the latches, and read under all of them.
    is_broken: Alarm,
    pub shards: ShardSet,
    pub key_bytes: usize,
}

/// One shard's watched keys. A change takes its key out, since a watch breaks only once.
#[derive(Default)]
pub struct Watchers(HashMap<DatabaseId, HashMap<Box<[u8]>, Alarms>>);

/// One watch's `is_broken`.
type Alarm = Arc<AtomicBool>;
/// Those of one key, by their addresses.
type Alarms = HashMap<usize, Alarm>;

impl Watch {
    /// With what the shards keep for it.
    pub fn memory(&self) -> usize {
        2 * self.key_bytes + self.keys.len() * OVERHEAD_BYTES
    }

    /// What a further key adds to `memory`.
    pub fn cost(key: &[u8]) -> usize {
        2 * key_bytes(key) + OVERHEAD_BYTES
    }

    fn address(&self) -> usize {
        Arc::as_ptr(&self.is_broken).addr()
    }
}

fn key_bytes(key: &[u8]) -> usize {
    key.len() + size_of::<(DatabaseId, Box<[u8]>)>()
}

impl Watchers {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn touch(&mut self, database: DatabaseId, key: &[u8]) {
        self.edit(database, key, |alarms| {
            alarms.drain().for_each(|(_, is_broken)| is_broken.store(true, Relaxed))
        });
    }

    /// Breaks the watches of those keys of a database that `is_changed` picks.
    pub fn touch_where(&mut self, database: DatabaseId, is_changed: impl Fn(&[u8]) -> bool) {
        let keys = self.0.get(&database).into_iter().flat_map(HashMap::keys);
        let changed: Vec<_> = keys.filter(|key| is_changed(key)).cloned().collect();
        changed.iter().for_each(|key| self.touch(database, key));
    }

    fn edit(&mut self, database: DatabaseId, key: &[u8], edit: impl FnOnce(&mut Alarms)) {
        let Some(keys) = self.0.get_mut(&database) else { return };
        let Some(watches) = keys.get_mut(key) else { return };
        edit(watches);
        if watches.is_empty() {
            keys.remove(key);
        }
        if keys.is_empty() {
            self.0.remove(&database);
        }
    }
}

impl Keyspace {
    pub fn watch(&mut self, key: &[u8], watch: &mut Watch) {
        let database = self.database;
        let Slot::Vacant(slot) = watch.keys.entry((database, key.into())) else { return };
        slot.insert(self.peek(key).is_some());
        let shard = self.place_of(key).shard;
        let watches = shard.watchers.0.entry(database).or_default().entry(key.into()).or_default();
        watches.insert(watch.address(), Arc::clone(&watch.is_broken));
        watch.shards.insert(shard.id);
        watch.key_bytes += key_bytes(key);
    }

    /// Ends a watch, and says whether none of its keys had changed or expired.
    pub fn unwatch(&mut self, watch: Watch) -> bool {
        let mut has_lost_key = false;
        for ((database, key), &existed) in &watch.keys {
            let mut place = self.place(self.held_index_of(key), *database);
            has_lost_key |= place.find_to_read(key).is_none() && existed;
            place.shard.watchers.edit(*database, key, |alarms| _ = alarms.remove(&watch.address()));
        }
        !has_lost_key && !watch.is_broken.load(Relaxed)
    }
}
