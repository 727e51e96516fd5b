//! A long sequence, held as a row of packed lists of bounded size.
//!
//! Work at either end touches one chunk. Work in the middle splits a chunk that is full, and then
//! merges any two neighbours there that fit in one, so that chunks stay half full on average. No
//! chunk is empty between calls.

mod directory;
mod end;
mod items;
mod limits;

use std::ops::Range;

use directory::{Directory, Place};
pub use end::End;
pub use items::Items;
pub use limits::ChunkLimits;

use super::packed_list::{Item, PackedList, Position};
use crate::base::memory::Debris;

#[derive(Clone, Default)]
pub struct ChunkedList {
    directory: Directory,
}

impl ChunkedList {
    #[inline]
    pub fn len(&self) -> usize {
        self.directory.len()
    }

    #[inline]
    pub fn heap_bytes(&self) -> usize {
        self.directory.heap_bytes()
    }

    #[inline]
    pub fn chunk_count(&self) -> usize {
        self.directory.chunk_count()
    }

    pub fn chunks(&self) -> impl Iterator<Item = &PackedList> {
        self.directory.chunks()
    }

    /// The items whose indexes are in `range`, starting from its end `from`.
    pub fn range(&self, range: Range<usize>, from: End) -> Items<'_> {
        Items::of_chunks(&self.directory, range, from)
    }

    #[inline]
    pub fn push(&mut self, end: End, member: &[u8], limits: ChunkLimits) {
        match self.directory.outermost(end) {
            Some(place) if limits.has_room(self.directory.chunk(place), member) => {
                self.directory.edit(place, |chunk| end.push(chunk, member));
            }
            _ => self.directory.push(end, chunk_of(member)),
        }
    }

    #[inline]
    pub fn pop<R>(&mut self, end: End, take: impl FnOnce(Item<'_>) -> R) -> Option<R> {
        let place = self.directory.outermost(end)?;
        let (taken, emptied) =
            self.directory.edit(place, |chunk| (end.pop(chunk, take), chunk.is_empty()));
        if emptied {
            self.directory.remove(place);
        }
        taken
    }

    /// Removes up to `count` items from `end`. Only the last chunk affected is read, and those
    /// that go whole are returned.
    pub fn cut(&mut self, end: End, count: usize) -> ChunkedList {
        let directory = self.directory.cut(end, count);
        if let Some(place) = self.directory.outermost(end).filter(|_| count > directory.len()) {
            self.directory.edit(place, |chunk| end.discard(chunk, count - directory.len()));
        }
        ChunkedList { directory }
    }

    /// Makes `member` item number `index`, or the last item if there are too few.
    pub fn insert(&mut self, index: usize, member: &[u8], limits: ChunkLimits) {
        match self.seek(index) {
            Some((place, position)) if index > 0 => self.insert_at(place, position, member, limits),
            Some(_) => self.push(End::Front, member, limits),
            None => self.push(End::Back, member, limits),
        }
    }

    /// Replaces item number `index`, if there is one.
    pub fn set(&mut self, index: usize, member: &[u8], limits: ChunkLimits) {
        let Some((place, position)) = self.seek(index) else { return };
        let chunk = self.directory.chunk(place);
        let others = chunk.byte_size() - PackedList::encoded_size(chunk.get(position));
        let size = others + PackedList::encoded_size(member);
        if chunk.len() == 1 || size <= chunk.byte_size() || limits.allow(chunk.len(), size) {
            self.directory.edit(place, |chunk| chunk.replace(position, member));
        } else {
            self.directory.edit(place, |chunk| chunk.remove(position, 1));
            self.insert_at(place, position, member, limits);
        }
    }

    /// Removes the `limit` copies of `member` nearest to `from`, and says how many there were.
    pub fn remove_matching(
        &mut self,
        from: End,
        member: &[u8],
        limit: usize,
        limits: ChunkLimits,
    ) -> usize {
        let (mut removed, mut visited) = (0, 0);
        // The first and last chunks changed, each with its number in the walk.
        let (mut first, mut last) = (None, None);
        let mut next = self.directory.outermost(from);
        while let Some(place) = next.filter(|_| removed < limit) {
            let remove = |chunk: &mut _| from.remove_matching(chunk, member, limit - removed);
            let found = self.directory.edit(place, remove);
            if found > 0 {
                last = Some((place, visited));
                first = first.or(last);
            }
            removed += found;
            visited += 1;
            next = self.directory.step(place, from);
        }
        if let Some((first, last)) = first.zip(last) {
            let foremost = if from == End::Front { first.0 } else { last.0 };
            self.merge_around(foremost, last.1 - first.1 + 1, limits);
        }
        removed
    }

    /// Takes out the list's only chunk, if it has no other and `wanted` accepts it.
    #[inline]
    pub fn take_only_chunk(&mut self, wanted: impl Fn(&PackedList) -> bool) -> Option<PackedList> {
        if self.chunk_count() != 1 {
            return None;
        }
        let place = self.directory.outermost(End::Front)?;
        wanted(self.directory.chunk(place)).then(|| self.directory.remove(place))
    }

    pub fn into_debris(self) -> Debris {
        self.directory.into_debris()
    }

    fn seek(&self, index: usize) -> Option<(Place, Position)> {
        let (place, index) = self.directory.locate(index)?;
        Some((place, self.directory.chunk(place).seek(index)?))
    }

    fn insert_at(&mut self, place: Place, position: Position, member: &[u8], limits: ChunkLimits) {
        if limits.has_room(self.directory.chunk(place), member) {
            return self.directory.edit(place, |chunk| chunk.insert(position, member));
        }
        let tail = self.directory.edit(place, |chunk| chunk.split_off(position));
        let middle = self.directory.insert_after(place, chunk_of(member));
        let tail = self.directory.insert_after(middle, tail);
        let back = |place| self.directory.step(place, End::Back);
        let head = back(tail).and_then(back).expect("two chunks were put after it");
        self.merge_around(head, 3, limits);
    }

    /// Merges what fits, and drops what is empty, among `count` chunks and their two neighbours.
    fn merge_around(&mut self, first: Place, count: usize, limits: ChunkLimits) {
        let before = self.directory.step(first, End::Back);
        let mut place = before.unwrap_or(first);
        for _ in 0..count + usize::from(before.is_some()) {
            let Some(next) = self.directory.step(place, End::Front) else { break };
            if !limits.can_merge(self.directory.chunk(place), self.directory.chunk(next)) {
                place = next;
                continue;
            }
            let right = self.directory.remove(next);
            if self.directory.chunk(place).is_empty() {
                self.directory.edit(place, |left| *left = right);
            } else if !right.is_empty() {
                self.directory.edit(place, |left| left.append(&right));
            }
        }
        if self.directory.chunk(place).is_empty() {
            self.directory.remove(place);
        }
    }
}

impl From<PackedList> for ChunkedList {
    fn from(chunk: PackedList) -> Self {
        let mut list = ChunkedList::default();
        if !chunk.is_empty() {
            list.directory.push(End::Back, chunk);
        }
        list
    }
}

fn chunk_of(member: &[u8]) -> PackedList {
    let mut chunk = PackedList::new();
    chunk.push_back(member);
    chunk
}

#[cfg(test)]
impl ChunkedList {
    /// Checks the running totals against a recount, and that no chunk is empty.
    pub fn verify(&self) {
        self.directory.verify();
    }
}
