//! The list type: one packed list while it is small, and a row of them when it is large.

#[cfg(test)]
mod tests;

use std::borrow::Cow;
use std::ops::Range;

use crate::base::memory::{Debris, allocation_size};
use crate::collections::chunked_list::ChunkedList;
pub use crate::collections::chunked_list::{ChunkLimits as ListLimits, End, Items};
use crate::collections::packed_list::{Item, PackedList, Position};

/// A trim that cuts off more than this does not free it on the spot.
const LARGE_CUT_BYTES: usize = 256 * 1024;

/// Indexes count from the front, from zero. A member is at most [`PackedList::MAX_BYTES`] long.
#[derive(Clone)]
pub struct List(Encoding);

/// Where a new member goes, next to an existing one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    Before,
    After,
}

#[derive(Clone)]
enum Encoding {
    Packed(PackedList),
    Chunked(Box<ChunkedList>),
}

const _: () = assert!(size_of::<List>() == 16);

impl List {
    /// Packed if `chunks` are a single one within the limits.
    pub fn from_chunks(chunks: ChunkedList, limits: ListLimits) -> Self {
        List(match chunks.into_only_chunk(limits) {
            Ok(chunk) => Encoding::Packed(chunk),
            Err(chunks) => Encoding::Chunked(Box::new(chunks)),
        })
    }

    #[inline]
    pub fn len(&self) -> usize {
        match &self.0 {
            Encoding::Packed(list) => list.len(),
            Encoding::Chunked(list) => list.len(),
        }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn encoding(&self) -> &'static str {
        match self.0 {
            Encoding::Packed(_) => "listpack",
            Encoding::Chunked(_) => "quicklist",
        }
    }

    #[inline]
    pub fn heap_bytes(&self) -> usize {
        match &self.0 {
            Encoding::Packed(list) => list.heap_bytes(),
            Encoding::Chunked(list) => {
                allocation_size(size_of::<ChunkedList>()) + list.heap_bytes()
            }
        }
    }

    pub fn chunk_count(&self) -> usize {
        match &self.0 {
            Encoding::Packed(list) => usize::from(!list.is_empty()),
            Encoding::Chunked(list) => list.chunk_count(),
        }
    }

    /// The listpacks that hold the members, from the front. None is empty. One that is held
    /// compressed comes as a scratch copy.
    pub fn chunks(&self) -> impl Iterator<Item = Cow<'_, PackedList>> {
        let (packed, chunked) = self.parts();
        packed
            .map(Cow::Borrowed)
            .into_iter()
            .chain(chunked.into_iter().flat_map(ChunkedList::chunks))
    }

    /// The `byte_size` of each of `chunks`, without inflating any.
    pub fn chunk_sizes(&self) -> impl Iterator<Item = usize> {
        let (packed, chunked) = self.parts();
        let sizes = chunked.into_iter().flat_map(ChunkedList::chunk_sizes);
        packed.map(PackedList::byte_size).into_iter().chain(sizes)
    }

    pub fn has_compressed_chunk(&self) -> bool {
        matches!(&self.0, Encoding::Chunked(list) if list.has_compressed_chunk())
    }

    /// Shows `take` member number `index`, if there is one.
    pub fn get<R>(&self, index: usize, mut take: impl FnMut(Item<'_>) -> R) -> Option<R> {
        self.range(index..usize::MAX, End::Front).find_map(|item| Some(take(item)))
    }

    /// Up to `count` members, starting at the end `from`.
    pub fn outermost(&self, from: End, count: usize) -> Items<'_> {
        match from {
            End::Front => self.range(0..count, from),
            End::Back => self.range(self.len().saturating_sub(count)..usize::MAX, from),
        }
    }

    /// The members whose indexes are in `range`, starting at its end `from`.
    pub fn range(&self, range: Range<usize>, from: End) -> Items<'_> {
        match &self.0 {
            Encoding::Packed(list) => Items::of_packed(list, range, from),
            Encoding::Chunked(list) => list.range(range, from),
        }
    }

    /// The index of the first copy of `member`.
    pub fn find(&self, member: &[u8]) -> Option<usize> {
        let mut passed = 0;
        for chunk in self.chunks() {
            if let Some(position) = chunk.find(member, 1) {
                return Some(passed + chunk.iter_between(Position::START, position).count());
            }
            passed += chunk.len();
        }
        None
    }

    #[inline]
    pub fn push(&mut self, end: End, member: &[u8], limits: ListLimits) {
        self.push_many(end, std::iter::once(member), limits);
    }

    /// Pushes one command's members in turn. As in Redis, the encoding is chosen once for them all.
    #[inline]
    pub fn push_many<'a>(
        &mut self,
        end: End,
        members: impl Iterator<Item = &'a [u8]> + Clone,
        limits: ListLimits,
    ) {
        self.make_room(members.clone(), limits);
        match &mut self.0 {
            Encoding::Packed(list) => members.for_each(|member| end.push(list, member)),
            Encoding::Chunked(list) => members.for_each(|member| list.push(end, member, limits)),
        }
    }

    /// Shows `take` the member at `end`, then removes it.
    #[inline]
    pub fn pop<R>(
        &mut self,
        end: End,
        limits: ListLimits,
        take: impl FnOnce(Item<'_>) -> R,
    ) -> Option<R> {
        let taken = match &mut self.0 {
            Encoding::Packed(list) => end.pop(list, take),
            Encoding::Chunked(list) => list.pop(end, limits, take),
        };
        self.pack_if_small(limits);
        taken
    }

    /// Pops up to `count` members, showing `take` each in turn.
    pub fn pop_many(&mut self, end: End, count: usize, limits: ListLimits, take: impl FnMut(Item)) {
        self.outermost(end, count).for_each(take);
        self.cut(end, count, limits);
        self.pack_if_small(limits);
    }

    /// Drops the member at `from` and pushes `member` at `to`, with no change of encoding between.
    pub fn rotate(&mut self, from: End, to: End, member: &[u8], limits: ListLimits) {
        self.cut(from, 1, limits);
        self.push(to, member, limits);
        self.pack_if_small(limits);
    }

    /// Replaces member number `index`, and says whether there was one.
    pub fn set(&mut self, index: usize, member: &[u8], limits: ListLimits) -> bool {
        if index >= self.len() {
            return false;
        }
        self.make_room(std::iter::once(member), limits);
        match &mut self.0 {
            Encoding::Packed(list) => {
                list.replace(list.seek(index).expect("the index is in range"), member);
            }
            Encoding::Chunked(list) => list.set(index, member, limits),
        }
        self.pack_if_small(limits);
        true
    }

    /// Puts `member` beside the first copy of `pivot`, and says whether there was one.
    pub fn insert(&mut self, side: Side, pivot: &[u8], member: &[u8], limits: ListLimits) -> bool {
        let Some(index) = self.find(pivot) else { return false };
        let index = index + usize::from(side == Side::After);
        self.make_room(std::iter::once(member), limits);
        match &mut self.0 {
            Encoding::Packed(list) => list.insert(list.seek(index).unwrap_or(list.end()), member),
            Encoding::Chunked(list) => list.insert(index, member, limits),
        }
        true
    }

    /// Removes the `limit` copies of `member` nearest to `from`, and says how many there were.
    pub fn remove(&mut self, from: End, member: &[u8], limit: usize, limits: ListLimits) -> usize {
        let removed = match &mut self.0 {
            Encoding::Packed(list) => from.remove_matching(list, member, limit),
            Encoding::Chunked(list) => list.remove_matching(from, member, limit, limits),
        };
        if removed > 0 {
            self.pack_if_small(limits);
        }
        removed
    }

    /// Keeps only the members whose indexes are in `keep`. If much is cut, it is returned to be
    /// freed in steps.
    pub fn trim(&mut self, keep: Range<usize>, limits: ListLimits) -> Option<Debris> {
        let back = self.cut(End::Back, self.len().saturating_sub(keep.end), limits);
        let front = self.cut(End::Front, keep.start, limits);
        self.pack_if_small(limits);
        let is_large = back.heap_bytes() + front.heap_bytes() > LARGE_CUT_BYTES;
        is_large.then(|| Box::new(back.into_debris().chain(front.into_debris())) as Debris)
    }

    pub fn into_debris(self) -> Debris {
        match self.0 {
            Encoding::Packed(list) => Box::new(std::iter::once(list).map(drop)),
            Encoding::Chunked(list) => list.into_debris(),
        }
    }

    /// Whichever encoding is in use, or neither for an empty packed list.
    fn parts(&self) -> (Option<&PackedList>, Option<&ChunkedList>) {
        match &self.0 {
            Encoding::Packed(list) => (Some(list).filter(|list| !list.is_empty()), None),
            Encoding::Chunked(list) => (None, Some(list)),
        }
    }

    /// Removes up to `count` members, and returns the chunks that went whole.
    fn cut(&mut self, end: End, count: usize, limits: ListLimits) -> ChunkedList {
        match &mut self.0 {
            Encoding::Packed(list) => {
                end.discard(list, count);
                ChunkedList::default()
            }
            Encoding::Chunked(list) => list.cut(end, count, limits),
        }
    }

    /// Changes to chunks if the text of `members` would take a packed list past `limits`.
    #[inline]
    fn make_room<'a>(&mut self, members: impl Iterator<Item = &'a [u8]>, limits: ListLimits) {
        let Encoding::Packed(list) = &mut self.0 else { return };
        let (count, bytes) = members
            .fold((list.len(), list.byte_size()), |(count, bytes), member| {
                (count + 1, bytes + member.len())
            });
        if !limits.allow(count, bytes) {
            self.0 = Encoding::Chunked(Box::new(std::mem::take(list).into()));
        }
    }

    /// Waits for half the limit, so that a list near it does not change back and forth.
    #[inline]
    fn pack_if_small(&mut self, limits: ListLimits) {
        if let Encoding::Chunked(list) = &mut self.0
            && let Some(chunk) = list.take_only_chunk(limits)
        {
            self.0 = Encoding::Packed(chunk);
        }
    }
}

impl Default for List {
    fn default() -> Self {
        List(Encoding::Packed(PackedList::new()))
    }
}
