//! Reading the records of a node, which is a listpack in Redis's stream layout.
//!
//! ```text
//! node    live  deleted  name-count  name...  0  record...
//! record  flags  milliseconds  sequence  value...                 item-count   (the node's names)
//!         flags  milliseconds  sequence  count  (name value)...   item-count   (names of its own)
//! ```
//!
//! The names in the header are those of the node's first record. A record's id is stored as a
//! wrapping difference from that record's id, the node's base. The closing item count lets records
//! be walked backwards. A deleted record stays in place, flagged, until its whole node goes.

use super::StreamId;
use crate::collections::packed_list::{Item, Iter, PackedList, Position};

pub const DELETED: i64 = 1;
pub const SHARED_NAMES: i64 = 2;

#[derive(Clone)]
pub struct Entry<'a> {
    pub id: StreamId,
    pub fields: Fields<'a>,
}

/// An entry's names, each with its value.
#[derive(Clone)]
pub struct Fields<'a> {
    /// `None` if names alternate with the values.
    names: Option<Iter<'a>>,
    values: Iter<'a>,
    remaining: usize,
}

/// An entry as it is stored, deleted or not.
pub struct Record<'a> {
    pub position: Position,
    pub flags: i64,
    pub entry: Entry<'a>,
}

#[derive(Clone)]
pub struct Records<'a> {
    list: &'a PackedList,
    base: StreamId,
    names: Iter<'a>,
    name_count: usize,
    items: Iter<'a>,
}

impl Record<'_> {
    pub fn is_live(&self) -> bool {
        self.flags & DELETED == 0
    }
}

impl<'a> Records<'a> {
    pub fn new(list: &'a PackedList, base: StreamId) -> Self {
        let mut items = list.iter();
        let name_count = integer(items.nth(2)) as usize;
        let names = items.clone();
        items.advance(name_count + 1);
        Records { list, base, names, name_count, items }
    }

    /// Whether a record of these alternating names and values could use the node's names.
    pub fn has_names_of(&self, fields: &[Item<'_>]) -> bool {
        fields.len() == 2 * self.name_count
            && fields.iter().step_by(2).zip(self.names.clone()).all(|(left, right)| *left == right)
    }

    /// Narrows a whole node's records to those from `start` to `end`, inclusive.
    pub fn within(mut self, start: StreamId, end: StreamId) -> Self {
        let back = end.successor().map_or(self.items.end(), |after| self.seek(after));
        self.items = self.list.iter_between(self.seek(start), back);
        self
    }

    /// The record of `id` among a whole node's, unless it is missing or deleted.
    pub fn find_live(&self, id: StreamId) -> Option<Record<'a>> {
        let position = self.seek(id);
        let record = (position < self.items.end()).then(|| self.read(position))?;
        (record.entry.id == id && record.is_live()).then_some(record)
    }

    /// Where the first record with an id of at least `id` is among a whole node's, or the end.
    /// It walks from the end whose id is nearer, so that following a stream's tail is cheap.
    pub fn seek(&self, id: StreamId) -> Position {
        let (mut records, mut found) = (self.clone(), self.items.end());
        if id <= self.base {
            return self.items.position();
        }
        let Some(last) = records.next_back().filter(|last| last.entry.id >= id) else {
            return found;
        };
        found = last.position;
        if id.rank() - self.base.rank() < last.entry.id.rank() - id.rank() {
            return records.find(|record| record.entry.id >= id).map_or(found, |it| it.position);
        }
        records.rev().take_while(|record| record.entry.id >= id).fold(found, |_, it| it.position)
    }

    #[inline(always)]
    fn read(&self, position: Position) -> Record<'a> {
        let mut values = self.list.iter_from(position);
        let flags = integer(values.next());
        let id = StreamId::new(
            self.base.milliseconds.wrapping_add_signed(integer(values.next())),
            self.base.sequence.wrapping_add_signed(integer(values.next())),
        );
        let (names, remaining) = match flags & SHARED_NAMES {
            0 => (None, integer(values.next()) as usize),
            _ => (Some(self.names.clone()), self.name_count),
        };
        Record { position, flags, entry: Entry { id, fields: Fields { names, values, remaining } } }
    }
}

impl<'a> Iterator for Records<'a> {
    type Item = Record<'a>;

    #[inline]
    fn next(&mut self) -> Option<Record<'a>> {
        let (position, end) = (self.items.position(), self.items.end());
        let record = (position < end).then(|| self.read(position))?;
        let Fields { names, values, remaining } = &record.entry.fields;
        self.items = self.list.iter_between(values.position(), end);
        self.items.advance(if names.is_some() { remaining + 1 } else { 2 * remaining + 1 });
        Some(record)
    }
}

impl<'a> DoubleEndedIterator for Records<'a> {
    #[inline]
    fn next_back(&mut self) -> Option<Record<'a>> {
        let count = integer(Some(self.items.next_back()?));
        self.items.advance_back(count as usize);
        Some(self.read(self.items.end()))
    }
}

impl<'a> Iterator for Fields<'a> {
    type Item = (Item<'a>, Item<'a>);

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        self.remaining = self.remaining.checked_sub(1)?;
        let name = self.names.as_mut().unwrap_or(&mut self.values).next()?;
        Some((name, self.values.next()?))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.remaining, Some(self.remaining))
    }
}

impl ExactSizeIterator for Fields<'_> {}

#[inline(always)]
pub fn integer(item: Option<Item<'_>>) -> i64 {
    match item {
        Some(Item::Integer(number)) => number,
        _ => unreachable!("a stream node's layout puts an integer here"),
    }
}
