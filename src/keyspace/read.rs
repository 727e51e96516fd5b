//! Reading keys. A read removes a key that has expired, so it needs `&mut self`.

use super::entry::Entry;
use super::place::{Event, Place};
use super::{Keyspace, WrongType};
use crate::value::Typed;

impl Keyspace {
    /// A client's read: it counts as a hit or a miss, and as a use of the key.
    #[inline(always)]
    pub fn lookup(&mut self, key: &[u8]) -> Option<&Entry> {
        let (mut place, position) = self.locate_to_read(key);
        let Some(position) = position else {
            place.report_miss(key);
            return None;
        };
        place.shard.stats.hits += 1;
        Some(place.into_touched(position))
    }

    /// A client's question about a key, such as TYPE: a hit or a miss, but not a use.
    pub fn inspect(&mut self, key: &[u8]) -> Option<&Entry> {
        let (mut place, position) = self.locate_to_read(key);
        let Some(position) = position else {
            place.report_miss(key);
            return None;
        };
        place.shard.stats.hits += 1;
        Some(place.into_entry(position))
    }

    /// A look on the way to a write, which counts as nothing.
    #[inline]
    pub fn peek(&mut self, key: &[u8]) -> Option<&Entry> {
        let (place, position) = self.locate_to_read(key);
        Some(place.into_entry(position?))
    }

    /// Looks again at a key that this command has read. Several such looks can be held at once.
    pub fn revisit(&self, key: &[u8]) -> Option<&Entry> {
        self.stored_entry(key).filter(|entry| !entry.has_expired(self.scene.horizon))
    }

    /// Like `revisit`, but it also finds a key that has expired.
    pub fn stored_entry(&self, key: &[u8]) -> Option<&Entry> {
        self.held[self.held_index_of(key)].databases[self.database.index()].table.get(key)
    }

    /// Reads a collection. Strings have `read_string`.
    #[inline]
    pub fn read<T: Typed>(&mut self, key: &[u8]) -> Result<Option<&T>, WrongType> {
        self.lookup(key).map(Entry::typed).transpose()
    }

    #[inline(always)]
    pub fn read_string(&mut self, key: &[u8]) -> Result<Option<&[u8]>, WrongType> {
        self.lookup(key).map(|entry| entry.string().ok_or(WrongType)).transpose()
    }

    #[inline]
    pub fn peek_string(&mut self, key: &[u8]) -> Result<Option<&[u8]>, WrongType> {
        self.peek(key).map(|entry| entry.string().ok_or(WrongType)).transpose()
    }

    /// Reads several keys, to be looked at side by side.
    pub fn lookup_all<'k>(
        &mut self,
        keys: impl Iterator<Item = &'k [u8]> + Clone,
    ) -> Vec<Option<&Entry>> {
        keys.clone().for_each(|key| _ = self.lookup(key));
        keys.map(|key| self.revisit(key)).collect()
    }

    /// How long the key has gone unused, or `None` under an LFU policy.
    pub fn idle_millis(&self, entry: &Entry) -> Option<i64> {
        let clock = &self.scene.clock;
        (!clock.counts_uses()).then(|| clock.idle_millis(entry.access()))
    }

    /// The key's LFU counter, or `None` under another policy.
    pub fn frequency(&self, entry: &Entry) -> Option<u8> {
        let clock = &self.scene.clock;
        clock.counts_uses().then(|| clock.frequency(entry.access()))
    }
}

impl Place<'_> {
    #[inline]
    fn report_miss(&mut self, key: &[u8]) {
        self.shard.stats.misses += 1;
        self.report(key, Event::MISS, 0);
    }
}

impl Entry {
    /// The entry as a collection of one type.
    #[inline]
    pub fn typed<T: Typed>(&self) -> Result<&T, WrongType> {
        self.value().and_then(T::of).ok_or(WrongType)
    }
}
