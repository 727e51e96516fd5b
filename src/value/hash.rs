//! A map from fields to values, packed while it is small.

use std::iter;

use either::Either::{Left, Right};

use crate::base::memory::Debris;
use crate::collections::packed_list::{Item, PackedList};
use crate::collections::record::Record;
use crate::collections::record_table::RecordTable;
use crate::collections::sample;
use crate::collections::table::Element;

#[derive(Clone)]
pub struct Hash(Encoding);

/// A field and its value.
pub type Pair<'a> = (Item<'a>, Item<'a>);

#[derive(Clone, Copy, Debug)]
pub struct HashLimits {
    /// `hash-max-listpack-entries`
    pub entries: usize,
    /// `hash-max-listpack-value`, which applies to fields too.
    pub value_bytes: usize,
}

#[derive(Clone)]
enum Encoding {
    /// Each field and then its value, in the fields' order of arrival.
    Packed(PackedList),
    Table(Box<RecordTable>),
}

const _: () = assert!(size_of::<Hash>() <= 24);

impl Hash {
    /// From distinct fields, each with its value. As in Redis, only their number can make it a table.
    pub fn from_packed(list: PackedList, limits: HashLimits) -> Self {
        let mut hash = Self(Encoding::Packed(list));
        hash.prepare(hash.len(), limits);
        hash
    }

    pub fn as_packed(&self) -> Option<&PackedList> {
        match &self.0 {
            Encoding::Packed(list) => Some(list),
            Encoding::Table(_) => None,
        }
    }

    #[inline]
    pub fn len(&self) -> usize {
        match &self.0 {
            Encoding::Packed(list) => list.len() / 2,
            Encoding::Table(table) => table.len(),
        }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn encoding(&self) -> &'static str {
        match self.0 {
            Encoding::Packed(_) => "listpack",
            Encoding::Table(_) => "hashtable",
        }
    }

    #[inline]
    pub fn heap_bytes(&self) -> usize {
        match &self.0 {
            Encoding::Packed(list) => list.heap_bytes(),
            Encoding::Table(table) => table.boxed_bytes(),
        }
    }

    pub fn into_debris(self) -> Debris {
        match self.0 {
            Encoding::Packed(list) => Box::new(iter::once(list).map(drop)),
            Encoding::Table(table) => table.into_debris(),
        }
    }

    #[inline]
    pub fn get(&self, field: &[u8]) -> Option<Item<'_>> {
        match &self.0 {
            Encoding::Packed(list) => list.find(field, 2).map(|at| list.get(list.after(at))),
            Encoding::Table(table) => table.get(field).map(|record| Item::Bytes(record.value())),
        }
    }

    #[inline]
    pub fn contains(&self, field: &[u8]) -> bool {
        self.get(field).is_some()
    }

    /// Picks the encoding as HSET does before it sets `count` fields. Repeats count, and what the
    /// hash already holds does not.
    #[inline]
    pub fn prepare(&mut self, count: usize, limits: HashLimits) {
        if count > limits.entries && matches!(self.0, Encoding::Packed(_)) {
            self.convert_to_table();
        }
    }

    /// Adds the field or replaces its value. Returns whether the field is new.
    pub fn insert(&mut self, field: &[u8], value: &[u8], limits: HashLimits) -> bool {
        let list = match &mut self.0 {
            Encoding::Table(table) => return table.insert(field, value),
            Encoding::Packed(list) => list,
        };
        if field.len().max(value.len()) > limits.value_bytes
            || list.byte_size() + field.len() + value.len() > PackedList::MAX_BYTES
        {
            self.convert_to_table();
            return self.insert(field, value, limits);
        }
        let found = list.find(field, 2);
        match found {
            Some(position) => list.replace(list.after(position), value),
            None => list.insert_many(list.end(), &[field.into(), value.into()]),
        }
        if self.len() > limits.entries {
            self.convert_to_table();
        }
        found.is_none()
    }

    /// Returns whether the field was there.
    pub fn remove(&mut self, field: &[u8]) -> bool {
        match &mut self.0 {
            Encoding::Packed(list) => list.find(field, 2).map(|at| list.remove(at, 2)).is_some(),
            Encoding::Table(table) => table.remove(field).is_some(),
        }
    }

    /// A `listpack` keeps the fields' order of arrival.
    pub fn iter(&self) -> impl Iterator<Item = Pair<'_>> {
        match &self.0 {
            Encoding::Packed(list) => Left(pairs(list)),
            Encoding::Table(table) => Right(table.iter().map(pair_of)),
        }
    }

    /// Visits about `count` pairs from `cursor` on, or all of a `listpack` whatever the cursor.
    /// Returns the next cursor, or 0 at the end.
    pub fn scan<'a>(&'a self, cursor: u64, count: usize, mut visit: impl FnMut(Pair<'a>)) -> u64 {
        match &self.0 {
            Encoding::Packed(list) => {
                pairs(list).for_each(visit);
                0
            }
            Encoding::Table(table) => table.scan(cursor, count, |record| visit(pair_of(record))),
        }
    }

    pub fn random(&self) -> Option<Pair<'_>> {
        match &self.0 {
            Encoding::Packed(list) => {
                let field = list.seek(2 * fastrand::choice(0..self.len())?)?;
                Some((list.get(field), list.get(list.after(field))))
            }
            Encoding::Table(table) => table.random().map(pair_of),
        }
    }

    /// Independent random pairs, each in constant time. Endless unless the hash is empty.
    pub fn random_with_repeats(&self) -> impl Iterator<Item = Pair<'_>> {
        match &self.0 {
            Encoding::Packed(list) => {
                let unpacked: Vec<_> = pairs(list).collect();
                Left(iter::from_fn(move || fastrand::choice(&unpacked).copied()))
            }
            Encoding::Table(table) => Right(iter::from_fn(|| table.random().map(pair_of))),
        }
    }

    /// `count` different pairs at random, or all of them as `iter` has them if there are no more.
    pub fn random_distinct(&self, count: usize) -> impl Iterator<Item = Pair<'_>> {
        match &self.0 {
            Encoding::Packed(list) => Left(sample::in_order(pairs(list), self.len(), count)),
            Encoding::Table(table) => Right(table.sample(count).map(pair_of)),
        }
    }

    #[cold]
    fn convert_to_table(&mut self) {
        let mut table = Box::<RecordTable>::default();
        for (field, value) in self.iter() {
            table.insert(&field.text(), &value.text());
        }
        self.0 = Encoding::Table(table);
    }
}

impl Default for Hash {
    fn default() -> Self {
        Self(Encoding::Packed(PackedList::new()))
    }
}

fn pairs(list: &PackedList) -> impl Iterator<Item = Pair<'_>> {
    let mut items = list.iter();
    iter::from_fn(move || Some((items.next()?, items.next()?)))
}

#[inline]
fn pair_of(record: &Record) -> Pair<'_> {
    (Item::Bytes(record.key()), Item::Bytes(record.value()))
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use proptest::prelude::*;

    use super::*;

    const LIMITS: HashLimits = HashLimits { entries: 3, value_bytes: 3 };

    /// The hash that one HSET for each of `commands` leaves.
    fn after(commands: &[&str]) -> Hash {
        let mut hash = Hash::default();
        for command in commands {
            let words: Vec<_> = command.split(' ').map(str::as_bytes).collect();
            hash.prepare(words.len() / 2, LIMITS);
            for pair in words.chunks(2) {
                hash.insert(pair[0], pair[1], LIMITS);
            }
        }
        hash
    }

    fn owned((field, value): Pair<'_>) -> (Vec<u8>, Vec<u8>) {
        (field.to_vec(), value.to_vec())
    }

    #[test]
    fn the_encoding_follows_the_limits_and_the_size_hint() {
        for (commands, encoding) in [
            (&["a 1 b 2 ccc 333", "a 4"][..], "listpack"),
            (&["a 1 b 2 c 3", "d 4"], "hashtable"),
            (&["a 1 a 2 a 3 a 4"], "hashtable"),
            (&["long 1"], "hashtable"),
            (&["a 1", "a 1000"], "hashtable"),
        ] {
            assert_eq!(after(commands).encoding(), encoding, "{commands:?}");
        }
    }

    #[test]
    fn a_field_keeps_its_place_when_its_value_changes() {
        let hash = after(&["b a a b", "c 1 b xyz"]);
        let flat: Vec<_> = hash.iter().map(owned).flat_map(<[_; 2]>::from).collect();
        assert_eq!(flat.join(&b' '), b"b xyz a b c 1");
    }

    #[test]
    fn every_way_of_choosing_is_even() {
        fastrand::seed(1);
        for hash in [after(&["a 1 b 2 c 3"]), after(&["a 1 b 2 c long"])] {
            let ways: [Vec<_>; 3] = [
                iter::from_fn(|| hash.random()).take(1500).collect(),
                hash.random_with_repeats().take(1500).collect(),
                (0..750).flat_map(|_| hash.random_distinct(2)).collect(),
            ];
            for chosen in ways {
                for pair in hash.iter() {
                    let hits = chosen.iter().filter(|chosen| **chosen == pair).count();
                    assert!(hits.abs_diff(500) < 100, "{hits} in a {}", hash.encoding());
                }
            }
        }
    }

    #[test]
    fn an_emptied_hash_has_nothing_to_choose() {
        for mut hash in [after(&["a 1"]), after(&["a long"])] {
            assert!(hash.remove(b"a") && hash.is_empty() && hash.random().is_none());
            assert_eq!(hash.random_with_repeats().chain(hash.random_distinct(1)).count(), 0);
        }
    }

    proptest! {
        #![proptest_config(crate::base::seeded::cases(40))]

        #[test]
        fn it_behaves_as_a_map_in_both_encodings(
            entries in 0..40usize,
            steps in prop::collection::vec((0..4, "[01a]{0,3}", "[01a]{0,4}", 0..9usize), 0..100),
        ) {
            let limits = HashLimits { entries, value_bytes: 4 };
            let (mut hash, mut model) = (Hash::default(), BTreeMap::new());
            for (action, field, value, count) in steps {
                let (field, value) = (field.into_bytes(), value.into_bytes());
                prop_assert_eq!(hash.get(&field).map(Item::to_vec), model.get(&field).cloned());
                prop_assert_eq!(hash.contains(&field), model.contains_key(&field));
                if action == 0 {
                    prop_assert_eq!(hash.remove(&field), model.remove(&field).is_some());
                } else {
                    let added = hash.insert(&field, &value, limits);
                    prop_assert_eq!(added, model.insert(field, value).is_none());
                }
                let chosen: BTreeMap<_, _> = hash.random_distinct(count).map(owned).collect();
                prop_assert_eq!((hash.len(), chosen.len()), (model.len(), count.min(model.len())));
                prop_assert!(chosen.iter().all(|(field, value)| model[field] == *value));
            }
            let (mut scanned, mut cursor) = (Vec::new(), 0);
            while let next @ 1.. = hash.scan(cursor, 3, |pair| scanned.push(owned(pair))) {
                cursor = next;
            }
            scanned.sort();
            prop_assert_eq!(scanned, Vec::from_iter(model));
        }
    }
}
