//! A table of keys and values that counts its memory: the large form of a set or a hash.

use std::{mem, ptr};

use super::record::Record;
use super::sample;
use super::table::{Position, Table};
use crate::base::memory::{Debris, allocation_size};

/// Records larger than this on average are freed one a step, and smaller ones a segment a step.
const LARGE_RECORD: usize = 1024;

#[derive(Clone, Default)]
pub struct RecordTable {
    table: Table<Record>,
    record_bytes: usize,
}

impl RecordTable {
    #[inline]
    pub fn len(&self) -> usize {
        self.table.len()
    }

    /// All the memory of a table that lives in a box, the box included.
    #[inline]
    pub fn boxed_bytes(&self) -> usize {
        allocation_size(size_of::<Self>()) + self.table.heap_bytes() + self.record_bytes
    }

    #[inline]
    pub fn get(&self, key: &[u8]) -> Option<&Record> {
        self.table.get(key)
    }

    /// Adds the key or replaces its value. Returns whether the key is new.
    pub fn insert(&mut self, key: &[u8], value: &[u8]) -> bool {
        let Some(position) = self.table.find(key) else {
            let record = Record::new(key, value);
            self.record_bytes += record.heap_bytes();
            self.table.insert_new(record);
            return true;
        };
        let old_value = self.table.at_mut(position).value_mut();
        if old_value.len() == value.len() {
            old_value.copy_from_slice(value);
        } else {
            let record = Record::new(key, value);
            self.record_bytes += record.heap_bytes();
            let old = self.table.update(position, |old| mem::replace(old, record));
            self.record_bytes -= old.heap_bytes();
        }
        false
    }

    pub fn remove(&mut self, key: &[u8]) -> Option<Record> {
        self.table.find(key).map(|position| self.remove_at(position))
    }

    pub fn pop_random(&mut self) -> Option<Record> {
        self.table.random().map(|position| self.remove_at(position))
    }

    pub fn iter(&self) -> impl Iterator<Item = &Record> {
        self.table.iter()
    }

    /// See [`Table::scan`].
    pub fn scan<'a>(&'a self, cursor: u64, count: usize, visit: impl FnMut(&'a Record)) -> u64 {
        self.table.scan(cursor, count, visit)
    }

    pub fn random(&self) -> Option<&Record> {
        self.table.random().map(|position| self.table.at(position))
    }

    /// `count` different records at random, or all if there are no more.
    pub fn sample(&self, count: usize) -> impl Iterator<Item = &Record> {
        let address = |record: &&Record| ptr::from_ref(*record).addr();
        sample::distinct(self.iter(), self.len(), count, || self.random(), address)
    }

    pub fn into_debris(self) -> Debris {
        if self.record_bytes > self.len() * LARGE_RECORD {
            Box::new(self.table.into_pieces().flatten().map(drop))
        } else {
            self.table.into_debris()
        }
    }

    fn remove_at(&mut self, position: Position) -> Record {
        let record = self.table.remove_at(position);
        self.record_bytes -= record.heap_bytes();
        record
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn filled(len: u32, value: &[u8]) -> RecordTable {
        let mut records = RecordTable::default();
        for key in 0..len {
            records.insert(&key.to_le_bytes(), value);
        }
        records
    }

    #[test]
    fn many_records_or_large_ones_are_freed_in_steps() {
        assert!((5..50).contains(&filled(10_000, b"small").into_debris().count()));
        assert_eq!(filled(20, &[0; 4 * LARGE_RECORD]).into_debris().count(), 20);
    }

    proptest! {
        #![proptest_config(crate::base::seeded::cases(50))]

        #[test]
        fn the_byte_count_matches_a_recount(
            steps in prop::collection::vec((0..6, 0..40u8, 0..5usize), 0..200),
        ) {
            let mut records = RecordTable::default();
            for (action, key, hundreds) in steps {
                match action {
                    0 => drop(records.remove(&[key])),
                    1 => drop(records.pop_random()),
                    _ => _ = records.insert(&[key], &vec![key; hundreds * 100]),
                }
                let recount: usize = records.iter().map(Record::heap_bytes).sum();
                prop_assert_eq!(records.record_bytes, recount);
            }
        }
    }
}
