//! A sequence of strings and integers in one allocation, in Redis's listpack format.

mod block;
mod buffer;
mod entry;
mod item;
mod iter;
mod parse;
#[cfg(test)]
mod tests;

use std::fmt;

use buffer::{Buffer, HEADER_SIZE};
use entry::Encoded;
pub use item::{Item, Text};
pub use iter::Iter;

/// A listpack. A string that is the canonical spelling of an integer is stored as that integer.
///
/// The format cannot describe 4 GiB. Owners keep far below that: see [`PackedList::MAX_BYTES`].
#[derive(Clone)]
pub struct PackedList {
    buffer: Buffer,
}

/// Where an item begins, or the end of the list. It stays valid while nothing before it changes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Position(usize);

const _: () = assert!(size_of::<Option<PackedList>>() == 16);

impl Position {
    /// The first item's position, which in an empty list is the end.
    pub const START: Position = Position(HEADER_SIZE);
}

impl PackedList {
    /// The size past which an owner moves to another encoding, however its thresholds are set.
    pub const MAX_BYTES: usize = 1 << 30;
    /// The `byte_size` of an empty list.
    pub const EMPTY_BYTES: usize = buffer::EMPTY.len();

    pub const fn new() -> Self {
        PackedList { buffer: Buffer::new() }
    }

    /// The list whose `entries` and `len` these were. They are not checked.
    pub(super) fn from_entries(entries: &[u8], len: usize) -> Self {
        let mut list = PackedList::new();
        list.extend_with_entries(entries, len);
        list
    }

    /// What `item` would add to `byte_size`.
    #[inline]
    pub fn encoded_size<'a>(item: impl Into<Item<'a>>) -> usize {
        Encoded::new(item.into()).size()
    }

    /// Takes constant time below 65,535 items. From there on the format has it counted.
    #[inline]
    pub fn len(&self) -> usize {
        self.buffer.count().unwrap_or_else(|| self.iter().count())
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.buffer.capacity() == 0
    }

    /// The listpack, with its header and end mark.
    #[inline]
    pub fn as_bytes(&self) -> &[u8] {
        self.buffer.bytes()
    }

    /// The listpack, without its header and end mark.
    pub(super) fn entries(&self) -> &[u8] {
        &self.as_bytes()[HEADER_SIZE..self.end().0]
    }

    #[inline]
    pub fn byte_size(&self) -> usize {
        self.as_bytes().len()
    }

    #[inline]
    pub fn heap_bytes(&self) -> usize {
        self.buffer.capacity()
    }

    #[inline]
    pub fn iter(&self) -> Iter<'_> {
        self.iter_from(Position::START)
    }

    #[inline]
    pub fn iter_from(&self, start: Position) -> Iter<'_> {
        self.iter_between(start, self.end())
    }

    /// The items from `start` up to, but without, the one at `end`.
    #[inline]
    pub fn iter_between(&self, start: Position, end: Position) -> Iter<'_> {
        Iter::new(self.as_bytes(), start, end)
    }

    /// The position past the last item. It can be inserted at, but not read.
    #[inline]
    pub fn end(&self) -> Position {
        Position(self.byte_size() - 1)
    }

    #[inline]
    pub fn first(&self) -> Option<Position> {
        (!self.is_empty()).then_some(Position::START)
    }

    #[inline]
    pub fn last(&self) -> Option<Position> {
        self.previous(self.end())
    }

    /// The position of the item after the one at `position`, or `end()` after the last.
    #[inline]
    pub fn after(&self, position: Position) -> Position {
        Position(entry::after(self.as_bytes(), position.0))
    }

    #[inline]
    fn previous(&self, position: Position) -> Option<Position> {
        (position > Position::START).then(|| Position(entry::before(self.as_bytes(), position.0)))
    }

    /// The position of item number `index`, walking from the nearer end.
    #[inline]
    pub fn seek(&self, index: usize) -> Option<Position> {
        let behind = self.len().checked_sub(index).filter(|behind| *behind > 0)?;
        let mut items = self.iter();
        if index < behind {
            items.advance(index);
            Some(items.position())
        } else {
            items.advance_back(behind);
            Some(items.end())
        }
    }

    #[inline]
    pub fn get(&self, position: Position) -> Item<'_> {
        entry::read(self.as_bytes(), position.0).0
    }

    /// The first of items number 0, `stride`, 2 × `stride` and so on that equals `needle`.
    #[inline]
    pub fn find<'a>(&self, needle: impl Into<Item<'a>>, stride: usize) -> Option<Position> {
        self.find_from(Position::START, needle, stride)
    }

    /// As `find`, counting from the item at `start`.
    #[inline]
    pub fn find_from<'a>(
        &self,
        start: Position,
        needle: impl Into<Item<'a>>,
        stride: usize,
    ) -> Option<Position> {
        let (bytes, needle) = (self.as_bytes(), Encoded::new(needle.into()));
        let (mut offset, end) = (start.0, bytes.len() - 1);
        while offset < end {
            if needle.is_at(bytes, offset) {
                return Some(Position(offset));
            }
            offset = entry::after(bytes, offset);
            for _ in 1..stride {
                if offset == end {
                    return None;
                }
                offset = entry::after(bytes, offset);
            }
        }
        None
    }

    /// The number of the first item that equals `needle`.
    #[inline]
    pub fn index_of<'a>(&self, needle: impl Into<Item<'a>>) -> Option<usize> {
        let (bytes, needle) = (self.as_bytes(), Encoded::new(needle.into()));
        let mut offset = HEADER_SIZE;
        (0..self.len()).find(|_| {
            let next = entry::after(bytes, offset);
            needle.is_at(bytes, std::mem::replace(&mut offset, next))
        })
    }

    #[inline]
    pub fn push_back<'a>(&mut self, item: impl Into<Item<'a>>) {
        self.insert(self.end(), item);
    }

    /// Puts `item` at `position`, before the item that was there.
    #[inline]
    pub fn insert<'a>(&mut self, position: Position, item: impl Into<Item<'a>>) {
        let encoded = Encoded::new(item.into());
        let count = self.buffer.count().map(|count| count + 1);
        encoded.write(self.buffer.splice(position.0..position.0, encoded.size(), count));
    }

    /// Puts `items` at `position`, in order, moving the other items only once.
    pub fn insert_many(&mut self, position: Position, items: &[Item<'_>]) {
        let size = items.iter().map(|item| Self::encoded_size(*item)).sum();
        let count = self.buffer.count().map(|count| count + items.len());
        let mut gap = self.buffer.splice(position.0..position.0, size, count);
        for item in items {
            let encoded = Encoded::new(*item);
            let (target, rest) = gap.split_at_mut(encoded.size());
            encoded.write(target);
            gap = rest;
        }
    }

    #[inline]
    pub fn replace<'a>(&mut self, position: Position, item: impl Into<Item<'a>>) {
        let encoded = Encoded::new(item.into());
        let (old, count) = (position.0..self.after(position).0, self.buffer.count());
        encoded.write(self.buffer.splice(old, encoded.size(), count));
    }

    /// Removes up to `count` items from `position` on, and says how many there were.
    /// Afterwards `position` is that of the item that followed them, or the end.
    #[inline]
    pub fn remove(&mut self, position: Position, count: usize) -> usize {
        let mut items = self.iter_from(position);
        let removed = items.advance(count);
        let old = position.0..items.position().0;
        self.buffer.splice(old, 0, Some(self.len() - removed));
        removed
    }

    /// Moves the items from `position` on into a new list.
    pub fn split_off(&mut self, position: Position) -> PackedList {
        if position == Position::START {
            return std::mem::take(self);
        }
        let (moved, count) = (position.0..self.end().0, self.iter_from(position).count());
        let mut tail = PackedList::new();
        tail.extend_with_entries(&self.as_bytes()[moved.clone()], count);
        self.buffer.splice(moved, 0, Some(self.len() - count));
        tail
    }

    /// Copies the items of `other` to the back.
    pub fn append(&mut self, other: &PackedList) {
        self.extend_with_entries(other.entries(), other.len());
    }

    fn extend_with_entries(&mut self, entries: &[u8], added: usize) {
        let (end, count) = (self.end().0, self.buffer.count().map(|count| count + added));
        self.buffer.splice(end..end, entries.len(), count).copy_from_slice(entries);
    }
}

impl Default for PackedList {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for PackedList {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_list().entries(self.iter()).finish()
    }
}
