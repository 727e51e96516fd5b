//! The hash table behind the keyspace and every large collection.
//!
//! The table is kept sorted by hash. The leading bits of a hash choose a segment through a
//! directory (extendible hashing); the next 16 are the element's *tag*, which it carries in its
//! pointer and which orders it inside the segment. That one idea gives all that is asked of it:
//!
//! - **Small steps.** Only one segment, of at most [`SEGMENT_LEN`] elements, is ever resized,
//!   split or merged at a time. Resizing reads tags alone; only a split reads keys.
//! - **Little memory.** A segment grows by one allocator size class, so a growing table spends
//!   about ten bytes an element.
//! - **SCAN.** A cursor is a place in hash order, which no resizing changes. An element present
//!   for a whole scan is always visited; only a merge can make it be visited twice.
//! - **Sampling.** Elements can be *marked* (keys with a deadline are), and segments count their
//!   marks, so marked elements are found without an index of their own.
//!
//! Each table has its own random hash key, so neither a client nor the order of another table can
//! make elements pile up.

mod resize;
mod segment;
#[cfg(test)]
mod tests;
mod walk;

use std::hash::{BuildHasher, Hasher};

use self::segment::Segment;
use crate::base::memory::vector_bytes;

/// The most elements that a segment holds before it splits. Its slots then fit the allocator's
/// small pages, so the memory that a resize frees is soon taken by elements.
const SEGMENT_LEN: usize = 1080;
const MAX_DEPTH: u32 = 24;
const TAG_BITS: u32 = 16;
/// A scan's cursor is below two to this power.
const CURSOR_BITS: u32 = MAX_DEPTH + TAG_BITS;

/// What a table holds: best a single word, since a slot is an `Option` of it.
pub trait Element {
    fn key(&self) -> &[u8];
    /// Whatever the table last gave to `set_tag`. A clone keeps it.
    fn tag(&self) -> u16;
    fn set_tag(&mut self, tag: u16);
    /// Starts loading the memory that `key` reads.
    fn prefetch(&self);
    fn is_marked(&self) -> bool {
        false
    }
}

#[derive(Clone)]
pub struct Table<T> {
    /// A segment's index for each value of a hash's leading `depth` bits. Empty in an empty table.
    directory: Vec<u32>,
    segments: Vec<Segment<T>>,
    depth: u32,
    /// How many segments use all `depth` bits.
    deepest: usize,
    len: usize,
    marked: usize,
    slot_bytes: usize,
    hasher: ahash::RandomState,
}

/// Where an element lies, until the next insertion or removal.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Position {
    segment: u32,
    slot: u32,
}

/// A key's hash, good for the table that made it.
#[derive(Clone, Copy, Debug, Default)]
pub struct KeyHash(u64);

impl<T> Default for Table<T> {
    fn default() -> Self {
        Self::with_hasher(ahash::RandomState::new())
    }
}

impl<T> Table<T> {
    fn with_hasher(hasher: ahash::RandomState) -> Self {
        let (directory, segments) = (Vec::new(), Vec::new());
        Self { directory, segments, depth: 0, deepest: 0, len: 0, marked: 0, slot_bytes: 0, hasher }
    }

    /// An empty table in which this one's cursors hold.
    pub fn with_same_order(&self) -> Self {
        Self::with_hasher(self.hasher.clone())
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    pub fn marked_len(&self) -> usize {
        self.marked
    }

    /// The table's own memory, apart from what its elements own.
    pub fn heap_bytes(&self) -> usize {
        self.slot_bytes + vector_bytes(&self.directory) + vector_bytes(&self.segments)
    }

    #[inline]
    pub fn hash(&self, key: &[u8]) -> KeyHash {
        hash_with(&self.hasher, key)
    }

    /// The leading bits of the key's hash, which are enough for `with_fingerprint` to find it.
    pub fn fingerprint(&self, key: &[u8]) -> u32 {
        (self.hash(key).0 >> 32) as u32
    }
}

impl<T: Element> Table<T> {
    #[inline]
    pub fn get(&self, key: &[u8]) -> Option<&T> {
        self.find(key).map(|position| self.at(position))
    }

    #[inline]
    pub fn find(&self, key: &[u8]) -> Option<Position> {
        let hash = self.hash(key);
        let (index, segment) = self.segment_of(hash)?;
        let slot = segment.find(segment.tag_of(hash), key)?;
        Some(Position { segment: index, slot: slot as u32 })
    }

    #[inline]
    pub fn at(&self, position: Position) -> &T {
        self.segments[position.segment as usize].at(position.slot as usize)
    }

    /// Changes or replaces an element. Its key must stay the same.
    #[inline]
    pub fn update<R>(&mut self, position: Position, change: impl FnOnce(&mut T) -> R) -> R {
        let segment = &mut self.segments[position.segment as usize];
        let element = segment.at_mut(position.slot as usize);
        let (tag, was_marked) = (element.tag(), element.is_marked());
        let result = change(element);
        element.set_tag(tag);
        let difference = isize::from(element.is_marked()) - isize::from(was_marked);
        if difference != 0 {
            segment.marked = segment.marked.wrapping_add_signed(difference as i32);
            self.marked = self.marked.wrapping_add_signed(difference);
        }
        result
    }

    /// For a change that keeps the element's key, tag and mark.
    #[inline]
    pub fn at_mut(&mut self, position: Position) -> &mut T {
        self.segments[position.segment as usize].at_mut(position.slot as usize)
    }

    /// Adds an element whose key is not in the table.
    pub fn insert_new(&mut self, mut element: T) -> Position {
        debug_assert!(self.find(element.key()).is_none());
        let hash = self.hash(element.key());
        let index = self.make_room(hash);
        self.len += 1;
        self.marked += usize::from(element.is_marked());
        let slot = self.reshape(index, |segment| {
            element.set_tag(segment.tag_of(hash));
            segment.insert(element)
        });
        Position { segment: index as u32, slot: slot as u32 }
    }

    pub fn remove(&mut self, key: &[u8]) -> Option<T> {
        self.find(key).map(|position| self.remove_at(position))
    }

    pub fn remove_at(&mut self, position: Position) -> T {
        let segment = &mut self.segments[position.segment as usize];
        let element = segment.remove(position.slot as usize);
        self.len -= 1;
        self.marked -= usize::from(element.is_marked());
        if segment.is_sparse() {
            self.shrink(position.segment as usize);
        }
        element
    }

    /// The first stage of a batch's prefetch: the slots where the key would lie.
    #[inline]
    pub fn prefetch_slots(&self, hash: KeyHash) {
        if let Some((_, segment)) = self.segment_of(hash) {
            segment.prefetch_slots(segment.tag_of(hash));
        }
    }

    /// The second stage: the element that is most likely the key's. Returns where that is.
    #[inline]
    pub fn prefetch_element(&self, hash: KeyHash) -> Position {
        let Some((index, segment)) = self.segment_of(hash) else { return Position::default() };
        Position { segment: index, slot: segment.prefetch_element(segment.tag_of(hash)) as u32 }
    }

    /// The element at a position that may be stale, if it has this key.
    #[inline]
    pub fn check(&self, position: Position, key: &[u8]) -> Option<&T> {
        let slot =
            self.segments.get(position.segment as usize)?.slots.get(position.slot as usize)?;
        slot.as_ref().filter(|element| element.key() == key)
    }

    #[inline]
    fn segment_of(&self, hash: KeyHash) -> Option<(u32, &Segment<T>)> {
        let index = *self.directory.get(leading_bits(hash, self.depth))?;
        Some((index, &self.segments[index as usize]))
    }

    /// Runs a change that may reallocate one segment, and keeps the byte count true.
    #[inline]
    fn reshape<R>(&mut self, index: usize, change: impl FnOnce(&mut Segment<T>) -> R) -> R {
        let segment = &mut self.segments[index];
        self.slot_bytes -= segment.heap_bytes();
        let result = change(segment);
        self.slot_bytes += segment.heap_bytes();
        result
    }
}

#[inline]
fn hash_with(hasher: &ahash::RandomState, key: &[u8]) -> KeyHash {
    let mut hasher = hasher.build_hasher();
    hasher.write(key);
    KeyHash(hasher.finish())
}

#[inline]
fn leading_bits(hash: KeyHash, count: u32) -> usize {
    (hash.0 >> 1 >> (63 - count)) as usize
}
