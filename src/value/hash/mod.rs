//! A map from fields to values, packed while it is small.

mod field_names;
#[cfg(test)]
mod tests;

use std::borrow::Cow;
use std::iter;

use either::Either::{Left, Right};
use smallvec::SmallVec;

use self::field_names::FieldNames;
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
    /// Only the values, for fields that many hashes have. To clients it is a `listpack` too, and it
    /// becomes one when a field is added or removed.
    Values(FieldNames, PackedList),
    Table(Box<RecordTable>),
}

/// Items on their way into a list, which is then allocated once.
type Gathered<'a> = SmallVec<[Item<'a>; 32]>;

const _: () = assert!(size_of::<Hash>() <= 24);

impl Hash {
    /// From distinct fields, each with its value. As in Redis, only their number can make it a table.
    pub fn from_packed(list: PackedList, limits: HashLimits) -> Self {
        let shared = Self::with_shared_names(pairs(&list));
        let mut hash = shared.unwrap_or(Self(Encoding::Packed(list)));
        hash.prepare(hash.len(), limits);
        hash
    }

    pub fn as_packed(&self) -> Option<Cow<'_, PackedList>> {
        match &self.0 {
            Encoding::Packed(list) => Some(Cow::Borrowed(list)),
            Encoding::Values(..) => Some(Cow::Owned(self.to_packed())),
            Encoding::Table(_) => None,
        }
    }

    #[inline]
    pub fn len(&self) -> usize {
        match &self.0 {
            Encoding::Packed(list) => list.len() / 2,
            Encoding::Values(_, values) => values.len(),
            Encoding::Table(table) => table.len(),
        }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn encoding(&self) -> &'static str {
        match self.0 {
            Encoding::Packed(_) | Encoding::Values(..) => "listpack",
            Encoding::Table(_) => "hashtable",
        }
    }

    #[inline]
    pub fn heap_bytes(&self) -> usize {
        match &self.0 {
            Encoding::Packed(list) | Encoding::Values(_, list) => list.heap_bytes(),
            Encoding::Table(table) => table.boxed_bytes(),
        }
    }

    pub fn into_debris(self) -> Debris {
        match self.0 {
            Encoding::Packed(list) | Encoding::Values(_, list) => {
                Box::new(iter::once(list).map(drop))
            }
            Encoding::Table(table) => table.into_debris(),
        }
    }

    #[inline]
    pub fn get(&self, field: &[u8]) -> Option<Item<'_>> {
        match &self.0 {
            Encoding::Packed(list) => list.find(field, 2).map(|at| list.get(list.after(at))),
            Encoding::Values(names, values) => {
                Some(values.get(values.seek(names.list().index_of(field)?)?))
            }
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
        if count > limits.entries && !matches!(self.0, Encoding::Table(_)) {
            self.convert_to_table();
        }
    }

    /// Sets `count` pairs, as HSET does. Returns how many of the fields are new.
    #[inline]
    pub fn insert_all<'a>(
        &mut self,
        pairs: impl Iterator<Item = (&'a [u8], &'a [u8])> + Clone,
        count: usize,
        limits: HashLimits,
    ) -> usize {
        self.prepare(count, limits);
        if matches!(&self.0, Encoding::Packed(list) if list.is_empty())
            && pairs
                .clone()
                .all(|(field, value)| limits.allow(field, value, PackedList::MAX_BYTES / count))
            && let Some(hash) = Self::with_shared_names(
                pairs.clone().map(|(field, value)| (field.into(), value.into())),
            )
        {
            *self = hash;
            return count;
        }
        pairs.filter(|(field, value)| self.insert(field, value, limits)).count()
    }

    /// Adds the field or replaces its value. Returns whether the field is new.
    pub fn insert(&mut self, field: &[u8], value: &[u8], limits: HashLimits) -> bool {
        let list = match &mut self.0 {
            Encoding::Table(table) => return table.insert(field, value),
            Encoding::Packed(list) => list,
            Encoding::Values(names, values) => {
                let room = PackedList::MAX_BYTES.saturating_sub(values.byte_size());
                if limits.allow(field, value, room)
                    && values.len() <= limits.entries
                    && let Some(at) =
                        names.list().index_of(field).and_then(|index| values.seek(index))
                {
                    values.replace(at, value);
                    return false;
                }
                self.0 = Encoding::Packed(self.to_packed());
                return self.insert(field, value, limits);
            }
        };
        if !limits.allow(field, value, PackedList::MAX_BYTES.saturating_sub(list.byte_size())) {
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
            Encoding::Values(names, _) if names.list().index_of(field).is_none() => false,
            Encoding::Values(..) => {
                self.0 = Encoding::Packed(self.to_packed());
                self.remove(field)
            }
            Encoding::Table(table) => table.remove(field).is_some(),
        }
    }

    /// A `listpack` keeps the fields' order of arrival.
    pub fn iter(&self) -> impl Iterator<Item = Pair<'_>> {
        match &self.0 {
            Encoding::Packed(list) => Left(Left(pairs(list))),
            Encoding::Values(names, values) => Left(Right(names.list().iter().zip(values.iter()))),
            Encoding::Table(table) => Right(table.iter().map(pair_of)),
        }
    }

    /// Visits about `count` pairs from `cursor` on, or all of a `listpack` whatever the cursor.
    /// Returns the next cursor, or 0 at the end.
    pub fn scan<'a>(&'a self, cursor: u64, count: usize, mut visit: impl FnMut(Pair<'a>)) -> u64 {
        match &self.0 {
            Encoding::Packed(_) | Encoding::Values(..) => {
                self.iter().for_each(visit);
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
            Encoding::Values(..) => self.iter().nth(fastrand::choice(0..self.len())?),
            Encoding::Table(table) => table.random().map(pair_of),
        }
    }

    /// Independent random pairs, each in constant time. Endless unless the hash is empty.
    pub fn random_with_repeats(&self) -> impl Iterator<Item = Pair<'_>> {
        match &self.0 {
            Encoding::Packed(_) | Encoding::Values(..) => {
                let unpacked: Vec<_> = self.iter().collect();
                Left(iter::from_fn(move || fastrand::choice(&unpacked).copied()))
            }
            Encoding::Table(table) => Right(iter::from_fn(|| table.random().map(pair_of))),
        }
    }

    /// `count` different pairs at random, or all of them as `iter` has them if there are no more.
    pub fn random_distinct(&self, count: usize) -> impl Iterator<Item = Pair<'_>> {
        match &self.0 {
            Encoding::Packed(_) | Encoding::Values(..) => {
                Left(sample::in_order(self.iter(), self.len(), count))
            }
            Encoding::Table(table) => Right(table.sample(count).map(pair_of)),
        }
    }

    fn with_shared_names<'a>(pairs: impl Iterator<Item = Pair<'a>> + Clone) -> Option<Self> {
        let names = FieldNames::find(pairs.clone().map(|(field, _)| field))?;
        Some(Self(Encoding::Values(names, list_of(pairs.map(|(_, value)| value)))))
    }

    fn to_packed(&self) -> PackedList {
        list_of(self.iter().flat_map(<[_; 2]>::from))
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

impl HashLimits {
    /// Whether a `listpack` with `room` for more bytes may take the pair.
    #[inline]
    fn allow(self, field: &[u8], value: &[u8], room: usize) -> bool {
        field.len().max(value.len()) <= self.value_bytes && field.len() + value.len() <= room
    }
}

fn list_of<'a>(items: impl Iterator<Item = Item<'a>>) -> PackedList {
    let mut list = PackedList::new();
    list.insert_many(list.end(), &items.collect::<Gathered>());
    list
}

fn pairs(list: &PackedList) -> impl Iterator<Item = Pair<'_>> + Clone {
    let mut items = list.iter();
    iter::from_fn(move || Some((items.next()?, items.next()?)))
}

#[inline]
fn pair_of(record: &Record) -> Pair<'_> {
    (Item::Bytes(record.key()), Item::Bytes(record.value()))
}
