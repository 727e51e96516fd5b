//! The chunks of a list, in order, with running totals.
//!
//! Chunks are grouped into sections of at most 256, and each section knows how many items it holds.
//! Adding a chunk therefore copies at most one section and the row of sections, which is 256 times
//! shorter than the row of chunks, and finding an index visits only one section's chunks.

use std::collections::VecDeque;

use super::End;
use super::chunk::Chunk;
use crate::base::memory::{Debris, allocation_size};
use crate::collections::packed_list::PackedList;

const SECTION_CHUNKS: usize = if cfg!(test) { 4 } else { 256 };

#[derive(Default)]
pub struct Directory {
    /// None of them is without chunks.
    sections: VecDeque<Section>,
    len: usize,
    chunk_count: usize,
    /// The heap that the sections own.
    section_bytes: usize,
}

/// Which chunk. An insertion invalidates every place, and a removal those that follow it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Place {
    section: usize,
    chunk: usize,
}

#[derive(Default)]
struct Section {
    chunks: VecDeque<Chunk>,
    len: usize,
    /// The heap that the chunks own.
    chunk_bytes: usize,
}

impl Directory {
    /// The number of items.
    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub fn chunk_count(&self) -> usize {
        self.chunk_count
    }

    #[inline]
    pub fn heap_bytes(&self) -> usize {
        self.section_bytes + deque_bytes(&self.sections)
    }

    pub fn chunks(&self) -> impl Iterator<Item = &Chunk> {
        self.sections.iter().flat_map(|section| &section.chunks)
    }

    #[inline]
    pub fn chunk(&self, place: Place) -> &Chunk {
        &self.sections[place.section].chunks[place.chunk]
    }

    #[inline]
    pub fn outermost(&self, end: End) -> Option<Place> {
        let last = self.sections.len().checked_sub(1)?;
        Some(match end {
            End::Front => Place { section: 0, chunk: 0 },
            End::Back => self.last_of(last),
        })
    }

    /// The chunk that has `number` others between it and `end`.
    pub fn nth(&self, end: End, number: usize) -> Option<Place> {
        let behind = self.chunk_count.checked_sub(number + 1)?;
        let number = if end == End::Front { number } else { behind };
        let (section, chunk) =
            locate_among(&self.sections, self.chunk_count, number, |part| part.chunks.len())?;
        Some(Place { section, chunk })
    }

    /// The neighbour of `place` on a walk that began at the end `from`.
    pub fn step(&self, place: Place, from: End) -> Option<Place> {
        let Place { section, chunk } = place;
        match from {
            End::Front if chunk + 1 < self.sections[section].chunks.len() => {
                Some(Place { section, chunk: chunk + 1 })
            }
            End::Front => (section + 1 < self.sections.len())
                .then(|| Place { section: section + 1, chunk: 0 }),
            End::Back if chunk > 0 => Some(Place { section, chunk: chunk - 1 }),
            End::Back => section.checked_sub(1).map(|section| self.last_of(section)),
        }
    }

    /// The chunk that holds item number `index`, and the item's index within it.
    pub fn locate(&self, index: usize) -> Option<(Place, usize)> {
        let (section, index) = locate_among(&self.sections, self.len, index, |part| part.len)?;
        let Section { chunks, len, .. } = &self.sections[section];
        let (chunk, index) = locate_among(chunks, *len, index, Chunk::len)?;
        Some((Place { section, chunk }, index))
    }

    /// Changes a chunk's items, and leaves it plain.
    #[inline]
    pub fn edit<R>(&mut self, place: Place, change: impl FnOnce(&mut PackedList) -> R) -> R {
        self.update(place, |chunk| change(chunk.inflate()))
    }

    #[inline]
    pub fn update<R>(&mut self, place: Place, change: impl FnOnce(&mut Chunk) -> R) -> R {
        let section = &mut self.sections[place.section];
        let chunk = &mut section.chunks[place.chunk];
        let (old_len, old_bytes) = (chunk.len(), chunk.heap_bytes());
        let result = change(chunk);
        let (len, bytes) = (chunk.len(), chunk.heap_bytes());
        section.len = section.len + len - old_len;
        section.chunk_bytes = section.chunk_bytes + bytes - old_bytes;
        self.len = self.len + len - old_len;
        self.section_bytes = self.section_bytes + bytes - old_bytes;
        result
    }

    pub fn push(&mut self, end: End, chunk: Chunk) {
        let open = self.outermost(end).filter(|place| !self.is_full(place.section));
        let place = match (open, end) {
            (Some(place), End::Front) => place,
            (Some(place), End::Back) => Place { chunk: place.chunk + 1, ..place },
            (None, _) => {
                let section = if end == End::Front { 0 } else { self.sections.len() };
                self.sections.insert(section, Section::default());
                Place { section, chunk: 0 }
            }
        };
        self.insert(place, chunk);
    }

    /// Adds `chunk` after the one at `place`, and says where it went.
    pub fn insert_after(&mut self, mut place: Place, chunk: Chunk) -> Place {
        const HALF: usize = SECTION_CHUNKS / 2;
        if self.is_full(place.section) {
            let section = &mut self.sections[place.section];
            let chunks = section.chunks.split_off(HALF);
            let len = chunks.iter().map(Chunk::len).sum();
            let chunk_bytes = chunks.iter().map(Chunk::heap_bytes).sum();
            section.len -= len;
            section.chunk_bytes -= chunk_bytes;
            self.section_bytes += deque_bytes(&chunks);
            self.sections.insert(place.section + 1, Section { chunks, len, chunk_bytes });
            if place.chunk >= HALF {
                place = Place { section: place.section + 1, chunk: place.chunk - HALF };
            }
        }
        place.chunk += 1;
        self.insert(place, chunk);
        place
    }

    pub fn remove(&mut self, place: Place) -> Chunk {
        let chunk = self.update(place, std::mem::take);
        let chunks = &mut self.sections[place.section].chunks;
        self.section_bytes -= deque_bytes(chunks);
        chunks.remove(place.chunk);
        self.chunk_count -= 1;
        if chunks.is_empty() {
            self.sections.remove(place.section);
            release_slack(&mut self.sections);
        } else {
            release_slack(chunks);
            self.section_bytes += deque_bytes(chunks);
        }
        chunk
    }

    /// Takes out the whole chunks that lie within `count` items of `end`. A whole section moves
    /// without its chunks being visited.
    pub fn cut(&mut self, end: End, count: usize) -> Directory {
        let mut cut = Directory::default();
        while let Some(place) = self.outermost(end) {
            let left = count - cut.len;
            if self.sections[place.section].len <= left {
                let section = self.sections.remove(place.section).expect("an outermost section");
                let (chunks, len) = (section.chunks.len(), section.len);
                let bytes = section.chunk_bytes + deque_bytes(&section.chunks);
                (self.len, cut.len) = (self.len - len, cut.len + len);
                (self.chunk_count, cut.chunk_count) =
                    (self.chunk_count - chunks, cut.chunk_count + chunks);
                (self.section_bytes, cut.section_bytes) =
                    (self.section_bytes - bytes, cut.section_bytes + bytes);
                cut.sections.push_back(section);
            } else if self.chunk(place).len() <= left {
                cut.push(End::Back, self.remove(place));
            } else {
                break;
            }
        }
        release_slack(&mut self.sections);
        cut
    }

    pub fn into_debris(self) -> Debris {
        Box::new(self.sections.into_iter().map(drop))
    }

    fn insert(&mut self, place: Place, chunk: Chunk) {
        let chunks = &mut self.sections[place.section].chunks;
        let old_bytes = deque_bytes(chunks);
        chunks.insert(place.chunk, Chunk::default());
        self.section_bytes += deque_bytes(chunks) - old_bytes;
        self.chunk_count += 1;
        self.update(place, |slot| *slot = chunk);
    }

    fn is_full(&self, section: usize) -> bool {
        self.sections[section].chunks.len() >= SECTION_CHUNKS
    }

    #[inline]
    fn last_of(&self, section: usize) -> Place {
        Place { section, chunk: self.sections[section].chunks.len() - 1 }
    }
}

impl Clone for Directory {
    fn clone(&self) -> Self {
        let mut copy = Directory::default();
        self.chunks().for_each(|chunk| copy.push(End::Back, chunk.clone()));
        copy
    }
}

/// Which of `parts` holds number `index` of their `total` items, walking from the nearer end.
fn locate_among<T>(
    parts: &VecDeque<T>,
    total: usize,
    index: usize,
    len: impl Fn(&T) -> usize,
) -> Option<(usize, usize)> {
    let mut lengths = parts.iter().map(len).enumerate();
    if index < total / 2 {
        let mut end = 0;
        lengths.find_map(|(part, len)| {
            end += len;
            (index < end).then(|| (part, index + len - end))
        })
    } else if index < total {
        let mut start = total;
        lengths.rev().find_map(|(part, len)| {
            start -= len;
            (index >= start).then(|| (part, index - start))
        })
    } else {
        None
    }
}

fn release_slack<T>(deque: &mut VecDeque<T>) {
    if deque.capacity() > 4 * deque.len().max(1) {
        deque.shrink_to(2 * deque.len());
    }
}

#[inline]
fn deque_bytes<T>(deque: &VecDeque<T>) -> usize {
    allocation_size(deque.capacity() * size_of::<T>())
}

#[cfg(test)]
impl Directory {
    /// Checks every running total against a recount.
    pub fn verify(&self) {
        let mut bytes = deque_bytes(&self.sections);
        for Section { chunks, len, chunk_bytes } in &self.sections {
            assert!((1..=SECTION_CHUNKS).contains(&chunks.len()));
            assert!(chunks.iter().all(|chunk| !chunk.is_empty()));
            assert_eq!(*len, chunks.iter().map(Chunk::len).sum::<usize>());
            assert_eq!(*chunk_bytes, chunks.iter().map(Chunk::heap_bytes).sum::<usize>());
            bytes += deque_bytes(chunks) + chunk_bytes;
        }
        assert_eq!(self.heap_bytes(), bytes);
        assert_eq!(self.len, self.chunks().map(Chunk::len).sum::<usize>());
        assert_eq!(self.chunk_count, self.chunks().count());
    }
}
