//! Client-side caching: which clients have read a key and must hear when it changes.
//!
//! As in Redis, a key is known by its name alone, whatever its database, and a client that has
//! left stays listed until the key changes.

use super::Keyspace;
use super::place::Place;
use crate::base::ids::ClientId;
use crate::collections::record::Record;
use crate::collections::table::{Element, Table};

/// Keys that one step of trimming forgets at most.
const TRIM_STEP: usize = 256;
const ID_BYTES: usize = size_of::<u64>();

/// One shard's tracked keys. A record's value is its readers' ids, end to end.
#[derive(Default)]
pub struct Readers {
    table: Table<Record>,
    items: usize,
}

/// A key whose cached copies are stale.
pub struct Invalidation {
    record: Record,
    /// Otherwise it was only forgotten, to make room.
    pub has_changed: bool,
}

impl Invalidation {
    pub fn key(&self) -> &[u8] {
        self.record.key()
    }

    pub fn readers(&self) -> impl Iterator<Item = ClientId> {
        self.record.value().as_chunks().0.iter().map(|&id| ClientId(u64::from_ne_bytes(id)))
    }
}

impl Readers {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.table.is_empty()
    }

    /// The count of keys, and of pairs of a key and a reader.
    pub fn counts(&self) -> (usize, usize) {
        (self.table.len(), self.items)
    }

    fn remove(&mut self, key: &[u8]) -> Option<Record> {
        self.table.remove(key).inspect(|record| self.items -= record.value().len() / ID_BYTES)
    }
}

impl Place<'_> {
    pub(super) fn invalidate(&mut self, key: &[u8], has_changed: bool) {
        let record = self.shard.readers.remove(key);
        self.scene.forgotten_keys += usize::from(record.is_some());
        let is_broadcast = has_changed && self.scene.has_broadcasts;
        if let Some(record) = record.or_else(|| is_broadcast.then(|| Record::new(key, b""))) {
            self.scene.aftermath().invalidations.push(Invalidation { record, has_changed });
        }
    }
}

impl Keyspace {
    pub fn remember_reader(&mut self, key: &[u8], reader: ClientId) {
        let (id, mut place) = (reader.0.to_ne_bytes(), self.place_of(key));
        let listed = place.shard.readers.table.get(key).map_or(&[][..], Record::value);
        if listed.as_chunks().0.contains(&id) {
            return;
        }
        // So many readers are mostly clients that have left.
        if listed.len() / ID_BYTES >= 2 * place.scene.settings.maxclients {
            place.invalidate(key, false);
        }
        let readers = &mut place.shard.readers;
        readers.items += 1;
        if let Some(position) = readers.table.find(key) {
            return readers
                .table
                .update(position, |old| *old = Record::new(key, &[old.value(), &id].concat()));
        }
        readers.table.insert_new(Record::new(key, &id));
        self.shards.tracked_keys.adjust(1, 0);
        self.trim_readers();
    }

    /// Forgets keys past `tracking-table-max-keys`, from held shards that have their share. Says
    /// whether there are more to forget.
    pub(super) fn trim_readers(&mut self) -> bool {
        let limit = self.scene.settings.tracking_table_max_keys;
        for _ in 0..TRIM_STEP {
            self.publish_forgotten_keys();
            let total = self.shards.tracked_keys.get();
            let has_share =
                |shard: &super::Shard| shard.readers.table.len() * self.shards.count() * 2 >= total;
            let index = self.held.iter().position(|shard| has_share(shard));
            let Some(index) = index.filter(|_| limit != 0 && total > limit) else { return false };
            let table = &self.held[index].readers.table;
            let key = table.arbitrary().map(|position| table.at(position).key().to_vec());
            self.place(index, self.database).invalidate(&key.unwrap_or_default(), false);
        }
        true
    }

    /// Every cached key is stale. Every shard is held.
    pub(super) fn invalidate_all(&mut self) {
        for shard in &mut self.held {
            let old = std::mem::take(&mut shard.readers).table;
            self.scene.forgotten_keys += old.len();
            if !old.is_empty() {
                shard.discard_debris(old.into_debris());
            }
        }
        self.scene.aftermath().is_flushed = true;
    }

    #[inline]
    pub(super) fn publish_forgotten_keys(&mut self) {
        self.shards.tracked_keys.adjust(0, std::mem::take(&mut self.scene.forgotten_keys));
    }
}
