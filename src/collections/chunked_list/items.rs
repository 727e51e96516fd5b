//! Reading a run of a list's items, in either direction.

use std::ops::Range;

use super::End;
use super::directory::{Directory, Place};
use crate::collections::packed_list::{Item, Iter, PackedList, Position};

/// A known number of items, starting from one end of their range.
#[derive(Clone)]
pub struct Items<'a> {
    chunk: Iter<'a>,
    /// Where `chunk` is, if other chunks may follow it.
    place: Option<(&'a Directory, Place)>,
    remaining: usize,
    from: End,
}

impl<'a> Items<'a> {
    /// Those of `range` that lie within a single packed list.
    pub fn of_packed(list: &'a PackedList, range: Range<usize>, from: End) -> Self {
        let (index, remaining) = start_and_count(range, list.len(), from);
        Items { chunk: starting_at(list, index, from), place: None, remaining, from }
    }

    pub(super) fn of_chunks(directory: &'a Directory, range: Range<usize>, from: End) -> Self {
        let (index, remaining) = start_and_count(range, directory.len(), from);
        let Some((place, index)) = directory.locate(index) else {
            return Items { chunk: Iter::default(), place: None, remaining: 0, from };
        };
        let chunk = starting_at(directory.chunk(place), index, from);
        Items { chunk, place: Some((directory, place)), remaining, from }
    }

    #[inline(never)]
    fn enter_next_chunk(&mut self) -> Option<()> {
        let (directory, place) = self.place.as_mut()?;
        *place = directory.step(*place, self.from)?;
        self.chunk = directory.chunk(*place).iter();
        Some(())
    }
}

impl<'a> Iterator for Items<'a> {
    type Item = Item<'a>;

    #[inline(always)]
    fn next(&mut self) -> Option<Item<'a>> {
        self.remaining = self.remaining.checked_sub(1)?;
        if self.chunk.position() == self.chunk.end() {
            self.enter_next_chunk()?;
        }
        match self.from {
            End::Front => self.chunk.next(),
            End::Back => self.chunk.next_back(),
        }
    }

    #[inline]
    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.remaining, Some(self.remaining))
    }
}

impl ExactSizeIterator for Items<'_> {}

fn start_and_count(range: Range<usize>, len: usize, from: End) -> (usize, usize) {
    let range = range.start..range.end.min(len);
    let start = if from == End::Front { range.start } else { range.end.saturating_sub(1) };
    (start, range.len())
}

fn starting_at(chunk: &PackedList, index: usize, from: End) -> Iter<'_> {
    match (chunk.seek(index), from) {
        (Some(position), End::Front) => chunk.iter_from(position),
        (Some(position), End::Back) => chunk.iter_between(Position::START, chunk.after(position)),
        (None, _) => Iter::default(),
    }
}
