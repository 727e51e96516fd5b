//! A long sequence, held as a row of packed lists of bounded size.
//!
//! Work at either end touches one chunk. Work in the middle splits a chunk that is full, and then
//! merges any two neighbours there that fit in one, so that chunks stay half full on average. No
//! chunk is empty between calls. Chunks far from both ends may be compressed: see `depth`.

mod chunk;
mod depth;
mod directory;
mod end;
mod items;
mod limits;

use std::borrow::Cow;
use std::ops::Range;

use chunk::Chunk;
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

    /// Each compressed chunk comes as a scratch copy.
    pub fn chunks(&self) -> impl Iterator<Item = Cow<'_, PackedList>> {
        self.directory.chunks().map(Chunk::read)
    }

    /// The `byte_size` of each of `chunks`, without inflating any.
    pub fn chunk_sizes(&self) -> impl Iterator<Item = usize> {
        self.directory.chunks().map(Chunk::byte_size)
    }

    pub fn has_compressed_chunk(&self) -> bool {
        self.directory.chunks().any(Chunk::is_compressed)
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
            _ => {
                self.directory.push(end, chunk_of(member));
                self.directory.settle_added(end, 1, limits.depth());
            }
        }
    }

    /// Puts a chunk at the back as it is, whatever its size, unless its header cannot count it.
    pub fn push_chunk(&mut self, chunk: PackedList, limits: ChunkLimits) {
        if chunk.len() > limits::MOST_ENTRIES as usize {
            chunk.iter().for_each(|member| self.push(End::Back, &member.text(), limits));
        } else if !chunk.is_empty() {
            self.directory.push(End::Back, Chunk::Plain(chunk));
            self.directory.settle_added(End::Back, 1, limits.depth());
        }
    }

    /// The list's only chunk, if it has no other and that one is within `limits`.
    pub fn into_only_chunk(mut self, limits: ChunkLimits) -> Result<PackedList, Self> {
        let only = self.directory.outermost(End::Front).filter(|place| {
            let chunk = self.directory.chunk(*place);
            self.chunk_count() == 1 && limits.allow(chunk.len(), chunk.byte_size())
        });
        only.map(|place| self.directory.remove(place).into_plain()).ok_or(self)
    }

    #[inline]
    pub fn pop<R>(
        &mut self,
        end: End,
        limits: ChunkLimits,
        take: impl FnOnce(Item<'_>) -> R,
    ) -> Option<R> {
        let place = self.directory.outermost(end)?;
        let (taken, emptied) =
            self.directory.edit(place, |chunk| (end.pop(chunk, take), chunk.is_empty()));
        if emptied {
            self.remove_chunk(place, limits);
        }
        taken
    }

    /// Removes up to `count` items from `end`. Only the last chunk affected is read, and those
    /// that go whole are returned.
    pub fn cut(&mut self, end: End, count: usize, limits: ChunkLimits) -> ChunkedList {
        let directory = self.directory.cut(end, count);
        self.directory.settle_removed(end, directory.chunk_count(), limits.depth());
        if let Some(place) = self.directory.outermost(end).filter(|_| count > directory.len()) {
            self.directory.edit(place, |chunk| end.discard(chunk, count - directory.len()));
        }
        ChunkedList { directory }
    }

    /// Makes `member` item number `index`, or the last item if there are too few.
    pub fn insert(&mut self, index: usize, member: &[u8], limits: ChunkLimits) {
        if index == 0 {
            return self.push(End::Front, member, limits);
        }
        match self.open(index) {
            Some((place, position)) => self.insert_at(place, position, member, limits),
            None => self.push(End::Back, member, limits),
        }
    }

    /// Replaces item number `index`, if there is one.
    pub fn set(&mut self, index: usize, member: &[u8], limits: ChunkLimits) {
        let Some((place, position)) = self.open(index) else { return };
        let chunk = self.directory.chunk(place);
        let old_size = PackedList::encoded_size(chunk.read().get(position));
        let size = chunk.byte_size() - old_size + PackedList::encoded_size(member);
        if chunk.len() == 1 || size <= chunk.byte_size() || limits.allow(chunk.len(), size) {
            self.edit(place, limits, |chunk| chunk.replace(position, member));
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
            let chunk = self.directory.chunk(place);
            let is_spared = chunk.is_compressed() && chunk.read().find(member, 1).is_none();
            let remove = |chunk: &mut _| from.remove_matching(chunk, member, limit - removed);
            let found = if is_spared { 0 } else { self.directory.edit(place, remove) };
            if found > 0 {
                self.directory.settle(place, limits.depth());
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

    /// Takes out the list's only chunk, if it has no other and that one is half empty.
    #[inline]
    pub fn take_only_chunk(&mut self, limits: ChunkLimits) -> Option<PackedList> {
        if self.chunk_count() != 1 {
            return None;
        }
        let place = self.directory.outermost(End::Front)?;
        let is_small = limits.is_half_empty(self.directory.chunk(place));
        is_small.then(|| self.directory.remove(place).into_plain())
    }

    pub fn into_debris(self) -> Debris {
        self.directory.into_debris()
    }

    /// Finds item number `index` and inflates its chunk, which the caller must settle.
    fn open(&mut self, index: usize) -> Option<(Place, Position)> {
        let (place, index) = self.directory.locate(index)?;
        Some((place, self.directory.edit(place, |chunk| chunk.seek(index))?))
    }

    fn edit(&mut self, place: Place, limits: ChunkLimits, change: impl FnOnce(&mut PackedList)) {
        self.directory.edit(place, change);
        self.directory.settle(place, limits.depth());
    }

    fn remove_chunk(&mut self, place: Place, limits: ChunkLimits) -> Chunk {
        let chunk = self.directory.remove(place);
        for end in [End::Front, End::Back] {
            self.directory.settle_removed(end, 1, limits.depth());
        }
        chunk
    }

    fn insert_at(&mut self, place: Place, position: Position, member: &[u8], limits: ChunkLimits) {
        if limits.has_room(self.directory.chunk(place), member) {
            return self.edit(place, limits, |chunk| chunk.insert(position, member));
        }
        let tail = self.directory.edit(place, |chunk| chunk.split_off(position));
        let middle = self.directory.insert_after(place, chunk_of(member));
        let tail = self.directory.insert_after(middle, Chunk::Plain(tail));
        let back = |place| self.directory.step(place, End::Back).expect("it was put after another");
        let (head, middle) = (back(back(tail)), back(tail));
        for place in [head, middle, tail] {
            self.directory.settle(place, limits.depth());
        }
        for end in [End::Front, End::Back] {
            self.directory.settle_added(end, 2, limits.depth());
        }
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
            let right = self.remove_chunk(next, limits).into_plain();
            if self.directory.chunk(place).is_empty() {
                self.edit(place, limits, |left| *left = right);
            } else if !right.is_empty() {
                self.edit(place, limits, |left| left.append(&right));
            }
        }
        if self.directory.chunk(place).is_empty() {
            self.remove_chunk(place, limits);
        }
    }
}

impl From<PackedList> for ChunkedList {
    fn from(chunk: PackedList) -> Self {
        let mut list = ChunkedList::default();
        if !chunk.is_empty() {
            list.directory.push(End::Back, Chunk::Plain(chunk));
        }
        list
    }
}

fn chunk_of(member: &[u8]) -> Chunk {
    let mut chunk = PackedList::new();
    chunk.push_back(member);
    Chunk::Plain(chunk)
}

#[cfg(test)]
impl ChunkedList {
    /// Checks the running totals against a recount, and that no chunk is empty.
    pub fn verify(&self) {
        self.directory.verify();
    }

    /// Checks that just the chunks that `limits` would have compressed are so.
    pub fn verify_depth(&self, limits: ChunkLimits) {
        self.directory.verify_depth(limits.depth());
    }
}
