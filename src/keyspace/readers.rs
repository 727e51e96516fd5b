//! Client-side caching: which clients have read a key and must hear when it changes.
//!
//! As in Redis, a key is known by its name alone, whatever its database, and a client that has
//! left stays listed until the key changes.

use std::collections::BTreeSet;

use ahash::HashMap;

use super::Keyspace;
use super::place::Place;
use crate::base::ids::ClientId;
use crate::collections::record::Record;
use crate::collections::table::{Element, Table};

/// Keys that one step of trimming forgets at most.
const TRIM_STEP: usize = 256;
const ID_BYTES: usize = size_of::<u64>();
/// The readers that a record lists, which is searched and copied whole.
const LISTED_READERS: usize = 32;

/// One shard's tracked keys. A record's value is its readers' ids, end to end.
#[derive(Default)]
pub struct Readers {
    table: Table<Record>,
    /// The further readers of keys whose records are full.
    crowds: HashMap<Box<[u8]>, BTreeSet<ClientId>>,
    items: usize,
}

/// A key whose cached copies are stale.
pub struct Invalidation {
    record: Record,
    crowd: BTreeSet<ClientId>,
    /// Otherwise it was only forgotten, to make room.
    pub has_changed: bool,
}

impl Invalidation {
    pub fn key(&self) -> &[u8] {
        self.record.key()
    }

    pub fn readers(&self) -> impl Iterator<Item = ClientId> {
        let listed = self.record.value().as_chunks().0.iter();
        listed.map(|&id| ClientId(u64::from_ne_bytes(id))).chain(self.crowd.iter().copied())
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

    /// How many readers a key has, unless this one is among them.
    fn count_without(&self, key: &[u8], reader: ClientId) -> Option<usize> {
        let listed = self.table.get(key).map_or(&[][..], Record::value).as_chunks().0;
        let crowd = (listed.len() == LISTED_READERS).then(|| self.crowds.get(key)).flatten();
        let is_known = listed.contains(&reader.0.to_ne_bytes())
            || crowd.is_some_and(|crowd| crowd.contains(&reader));
        (!is_known).then(|| listed.len() + crowd.map_or(0, BTreeSet::len))
    }

    /// The reader is new to the key. Says whether the key is new too.
    fn add(&mut self, key: &[u8], reader: ClientId) -> bool {
        let id = reader.0.to_ne_bytes();
        self.items += 1;
        let Some(position) = self.table.find(key) else {
            self.table.insert_new(Record::new(key, &id));
            return true;
        };
        if is_full(self.table.at(position)) {
            self.crowds.entry(key.into()).or_default().insert(reader);
        } else {
            self.table
                .update(position, |old| *old = Record::new(key, &[old.value(), &id].concat()));
        }
        false
    }

    fn remove(&mut self, key: &[u8]) -> Option<(Record, BTreeSet<ClientId>)> {
        let record = self.table.remove(key)?;
        let crowd = is_full(&record).then(|| self.crowds.remove(key)).flatten().unwrap_or_default();
        self.items -= record.value().len() / ID_BYTES + crowd.len();
        Some((record, crowd))
    }
}

fn is_full(record: &Record) -> bool {
    record.value().len() == LISTED_READERS * ID_BYTES
}

impl Place<'_> {
    pub(super) fn invalidate(&mut self, key: &[u8], has_changed: bool) {
        let readers = self.shard.readers.remove(key);
        self.scene.forgotten_keys += usize::from(readers.is_some());
        let is_broadcast = has_changed && self.scene.has_broadcasts;
        let nobody = || is_broadcast.then(|| (Record::new(key, b""), BTreeSet::new()));
        if let Some((record, crowd)) = readers.or_else(nobody) {
            let aftermath = self.scene.aftermath();
            aftermath.invalidation_bytes += size_of::<Invalidation>() + record.heap_bytes();
            aftermath.invalidations.push(Invalidation { record, crowd, has_changed });
        }
    }
}

impl Keyspace {
    pub fn remember_reader(&mut self, key: &[u8], reader: ClientId) {
        let mut place = self.place_of(key);
        let Some(others) = place.shard.readers.count_without(key, reader) else { return };
        // So many readers are mostly clients that have left.
        if others >= 2 * place.scene.settings.maxclients {
            place.invalidate(key, false);
        }
        if place.shard.readers.add(key, reader) {
            self.shards.tracked_keys.adjust(1, 0);
            self.trim_readers();
        }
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
            let Readers { table: old, crowds, .. } = std::mem::take(&mut shard.readers);
            self.scene.forgotten_keys += old.len();
            if !old.is_empty() {
                shard.discard_debris(Box::new(
                    old.into_debris().chain(crowds.into_iter().map(drop)),
                ));
            }
        }
        self.scene.aftermath().is_flushed = true;
    }

    #[inline]
    pub(super) fn publish_forgotten_keys(&mut self) {
        self.shards.tracked_keys.adjust(0, std::mem::take(&mut self.scene.forgotten_keys));
    }
}
