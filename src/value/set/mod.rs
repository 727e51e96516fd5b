//! A set of strings, in the smallest of three encodings that its limits allow.

#[cfg(test)]
mod tests;

use std::{iter, mem};

use either::Either::{Left, Right};

use crate::base::memory::Debris;
use crate::collections::int_set::IntSet;
use crate::collections::packed_list::{Item, PackedList, Position};
use crate::collections::record::Record;
use crate::collections::record_table::RecordTable;
use crate::collections::sample;
use crate::collections::table::Element;

/// Members go in as bytes or as the [`Item`]s of another set. The default is an empty `intset`.
#[derive(Clone)]
pub struct Set(Encoding);

#[derive(Clone, Copy, Debug)]
pub struct SetLimits {
    /// `set-max-intset-entries`
    pub integer_entries: usize,
    /// `set-max-listpack-entries`
    pub entries: usize,
    /// `set-max-listpack-value`
    pub value_bytes: usize,
}

#[derive(Clone)]
enum Encoding {
    Integers(IntSet),
    /// In order of arrival.
    Packed(PackedList),
    Table(Box<RecordTable>),
}

const _: () = assert!(size_of::<Set>() <= 24);

impl Set {
    /// An empty `listpack`, in which SINTERSTORE gathers its result.
    pub fn packed() -> Self {
        Self(Encoding::Packed(PackedList::new()))
    }

    /// An empty `hashtable`.
    pub fn table() -> Self {
        Self(Encoding::Table(Box::default()))
    }

    /// From distinct members. As in Redis, only their number can make it a table.
    pub fn from_packed(list: PackedList, limits: SetLimits) -> Self {
        Self(Encoding::Packed(list)).table_above(limits.entries)
    }

    pub fn from_integers(integers: IntSet, limits: SetLimits) -> Self {
        Self(Encoding::Integers(integers)).table_above(limits.integer_entries)
    }

    pub fn as_integers(&self) -> Option<&IntSet> {
        match &self.0 {
            Encoding::Integers(integers) => Some(integers),
            _ => None,
        }
    }

    #[inline]
    pub fn len(&self) -> usize {
        match &self.0 {
            Encoding::Integers(integers) => integers.len(),
            Encoding::Packed(list) => list.len(),
            Encoding::Table(table) => table.len(),
        }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn is_int_set(&self) -> bool {
        matches!(self.0, Encoding::Integers(_))
    }

    pub fn encoding(&self) -> &'static str {
        match self.0 {
            Encoding::Integers(_) => "intset",
            Encoding::Packed(_) => "listpack",
            Encoding::Table(_) => "hashtable",
        }
    }

    #[inline]
    pub fn heap_bytes(&self) -> usize {
        match &self.0 {
            Encoding::Integers(integers) => integers.heap_bytes(),
            Encoding::Packed(list) => list.heap_bytes(),
            Encoding::Table(table) => table.boxed_bytes(),
        }
    }

    pub fn into_debris(self) -> Debris {
        match self.0 {
            Encoding::Table(table) => table.into_debris(),
            small => Box::new(iter::once(small).map(drop)),
        }
    }

    #[inline]
    pub fn contains<'a>(&self, member: impl Into<Item<'a>>) -> bool {
        let member = member.into();
        match &self.0 {
            Encoding::Integers(integers) => member.integer().is_some_and(|n| integers.contains(n)),
            Encoding::Packed(list) => list.find(member, 1).is_some(),
            Encoding::Table(table) => table.get(&member.text()).is_some(),
        }
    }

    /// Picks the encoding as SADD and SMOVE do before they insert `count` members, starting with
    /// `first`. Repeats count, and what the set already holds does not.
    pub fn prepare(&mut self, first: &[u8], count: usize, limits: SetLimits) {
        if self.is_empty() {
            let integers =
                count <= limits.integer_entries && Item::Bytes(first).integer().is_some();
            *self = if integers { Self::default() } else { Self::packed() };
        }
        match self.0 {
            Encoding::Integers(_) if count > limits.integer_entries => self.convert_to_table(),
            Encoding::Packed(_) if count > limits.entries => self.convert_to_table(),
            _ => {}
        }
    }

    /// Returns whether the member is new.
    #[inline]
    pub fn insert<'a>(&mut self, member: impl Into<Item<'a>>, limits: SetLimits) -> bool {
        self.insert_item(member.into(), limits)
    }

    /// Returns whether the member was there.
    pub fn remove<'a>(&mut self, member: impl Into<Item<'a>>) -> bool {
        let member = member.into();
        match &mut self.0 {
            Encoding::Integers(integers) => member.integer().is_some_and(|n| integers.remove(n)),
            Encoding::Packed(list) => list.find(member, 1).map(|at| list.remove(at, 1)).is_some(),
            Encoding::Table(table) => table.remove(&member.text()).is_some(),
        }
    }

    /// Becomes an `intset` if every member and the limit allow it, as SINTERSTORE's result does.
    pub fn convert_if_all_integers(&mut self, limits: SetLimits) {
        if self.len() <= limits.integer_entries
            && let Some(mut members) = self.iter().map(Item::integer).collect::<Option<Vec<_>>>()
        {
            members.sort_unstable();
            let mut integers = IntSet::default();
            for member in members {
                integers.insert(member);
            }
            self.0 = Encoding::Integers(integers);
        }
    }

    /// An `intset` ascends, and a `listpack` keeps the order of arrival.
    pub fn iter(&self) -> impl Iterator<Item = Item<'_>> {
        match &self.0 {
            Encoding::Integers(integers) => Left(Left(integers.iter().map(Item::Integer))),
            Encoding::Packed(list) => Left(Right(list.iter())),
            Encoding::Table(table) => Right(table.iter().map(member_of)),
        }
    }

    /// Visits about `count` members from `cursor` on, or all of a small encoding whatever the
    /// cursor. Returns the next cursor, or 0 at the end.
    pub fn scan<'a>(&'a self, cursor: u64, count: usize, mut visit: impl FnMut(Item<'a>)) -> u64 {
        if let Encoding::Table(table) = &self.0 {
            return table.scan(cursor, count, |record| visit(member_of(record)));
        }
        self.iter().for_each(visit);
        0
    }

    pub fn random(&self) -> Option<Item<'_>> {
        let index = || fastrand::choice(0..self.len());
        match &self.0 {
            Encoding::Integers(integers) => Some(Item::Integer(integers.at(index()?))),
            Encoding::Packed(list) => Some(list.get(list.seek(index()?)?)),
            Encoding::Table(table) => table.random().map(member_of),
        }
    }

    /// Independent random members, each in constant time. Endless unless the set is empty.
    pub fn random_with_repeats(&self) -> impl Iterator<Item = Item<'_>> {
        let unpacked: Option<Vec<_>> = match &self.0 {
            Encoding::Packed(list) => Some(list.iter().collect()),
            _ => None,
        };
        iter::from_fn(move || match &unpacked {
            Some(members) => fastrand::choice(members).copied(),
            None => self.random(),
        })
    }

    /// `count` different members at random, or all of them as `iter` has them if there are no more.
    pub fn random_distinct(&self, count: usize) -> impl Iterator<Item = Item<'_>> {
        let len = self.len();
        match &self.0 {
            Encoding::Integers(integers) => {
                let draw = move || fastrand::choice(0..len);
                let indexes = sample::distinct(0..len, len, count, draw, |index| *index);
                Left(Left(indexes.map(|index| Item::Integer(integers.at(index)))))
            }
            Encoding::Packed(list) => Left(Right(sample::in_order(list.iter(), len, count))),
            Encoding::Table(table) => Right(table.sample(count).map(member_of)),
        }
    }

    /// Removes `count` random members, or all if there are no more, and shows each to `visit`.
    /// As in Redis, a table that loses five sixths at once becomes a `listpack` if the rest fits.
    pub fn pop_random(&mut self, count: usize, limits: SetLimits, mut visit: impl FnMut(Item<'_>)) {
        let len = self.len();
        if count >= len {
            return mem::take(self).iter().for_each(visit);
        }
        let remaining = len - count;
        match &mut self.0 {
            Encoding::Integers(integers) => {
                for _ in 0..count {
                    visit(Item::Integer(integers.remove_at(fastrand::usize(..integers.len()))));
                }
            }
            Encoding::Packed(list) => pop_packed(list, count, visit),
            Encoding::Table(table) => {
                for record in iter::from_fn(|| table.pop_random()).take(count) {
                    visit(member_of(&record));
                }
                if remaining * 5 <= count && remaining <= limits.entries {
                    for member in mem::replace(self, Self::packed()).iter() {
                        self.insert(member, limits);
                    }
                }
            }
        }
    }

    fn insert_item(&mut self, member: Item<'_>, limits: SetLimits) -> bool {
        match &mut self.0 {
            Encoding::Table(table) => return table.insert(&member.text(), b""),
            Encoding::Packed(list) if list.find(member, 1).is_some() => return false,
            Encoding::Packed(list) if limits.admit(list, member) => {
                list.push_back(member);
                return true;
            }
            Encoding::Packed(_) => self.convert_to_table(),
            Encoding::Integers(integers) => {
                if let Some(integer) = member.integer() {
                    let added = integers.insert(integer);
                    if added && integers.len() > limits.integer_entries {
                        self.convert_to_table();
                    }
                    return added;
                }
                match pack(integers, limits) {
                    Some(list) => self.0 = Encoding::Packed(list),
                    None => self.convert_to_table(),
                }
            }
        }
        self.insert_item(member, limits)
    }

    fn table_above(mut self, most: usize) -> Self {
        if self.len() > most {
            self.convert_to_table();
        }
        self
    }

    #[cold]
    fn convert_to_table(&mut self) {
        let mut table = Box::<RecordTable>::default();
        for member in self.iter() {
            table.insert(&member.text(), b"");
        }
        self.0 = Encoding::Table(table);
    }
}

impl Default for Set {
    fn default() -> Self {
        Self(Encoding::Integers(IntSet::default()))
    }
}

impl SetLimits {
    /// Whether `list` may take `member` too.
    fn admit(self, list: &PackedList, member: Item<'_>) -> bool {
        let length = member.text().len();
        list.len() < self.entries
            && length <= self.value_bytes
            && list.byte_size() + length <= PackedList::MAX_BYTES
    }
}

#[inline]
fn member_of(record: &Record) -> Item<'_> {
    Item::Bytes(record.key())
}

/// The integers as a list, if the limits allow one.
fn pack(integers: &IntSet, limits: SetLimits) -> Option<PackedList> {
    let mut list = PackedList::new();
    for member in integers.iter().map(Item::Integer) {
        limits.admit(&list, member).then(|| list.push_back(member))?;
    }
    Some(list)
}

fn pop_packed(list: &mut PackedList, count: usize, mut visit: impl FnMut(Item<'_>)) {
    let mut position = Position::START;
    for chosen in sample::verdicts(list.len(), count) {
        if chosen {
            visit(list.get(position));
            list.remove(position, 1);
        } else {
            position = list.after(position);
        }
    }
}
