//! Reading a run of a list's items, in either direction.

use std::borrow::Cow;
use std::ops::Range;

use super::End;
use super::directory::{Directory, Place};
use crate::collections::packed_list::{Item, Iter, PackedList, Position};

/// A known number of items, starting from one end of their range.
///
/// They are lent to a visitor, because those of a compressed chunk exist only in a scratch copy,
/// which lasts until the walk leaves that chunk.
pub struct Items<'a> {
    chunk: Cow<'a, PackedList>,
    /// Which item of `chunk` comes first.
    index: usize,
    /// Where `chunk` is, if other chunks may follow it.
    place: Option<(&'a Directory, Place)>,
    len: usize,
    from: End,
}

impl<'a> Items<'a> {
    /// Those of `range` that lie within a single packed list.
    pub fn of_packed(list: &'a PackedList, range: Range<usize>, from: End) -> Self {
        let (index, len) = start_and_count(range, list.len(), from);
        Items { chunk: Cow::Borrowed(list), index, place: None, len, from }
    }

    pub(super) fn of_chunks(directory: &'a Directory, range: Range<usize>, from: End) -> Self {
        let (index, len) = start_and_count(range, directory.len(), from);
        let Some((place, index)) = directory.locate(index).filter(|_| len > 0) else {
            return Items { chunk: Cow::default(), index: 0, place: None, len: 0, from };
        };
        let chunk = directory.chunk(place).read();
        Items { chunk, index, place: Some((directory, place)), len, from }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub fn for_each(self, mut visit: impl FnMut(Item<'_>)) {
        self.find_map(|item| {
            visit(item);
            None::<()>
        });
    }

    /// Shows `visit` each item in turn, until it has an answer.
    #[inline]
    pub fn find_map<R>(mut self, mut visit: impl FnMut(Item<'_>) -> Option<R>) -> Option<R> {
        let (mut remaining, from) = (self.len, self.from);
        let mut items = starting_at(&self.chunk, self.index, from);
        while remaining > 0 {
            let item = match from {
                End::Front => items.next(),
                End::Back => items.next_back(),
            };
            let Some(item) = item else {
                self.enter_next_chunk()?;
                items = self.chunk.iter();
                continue;
            };
            if let Some(answer) = visit(item) {
                return Some(answer);
            }
            remaining -= 1;
        }
        None
    }

    #[inline(never)]
    fn enter_next_chunk(&mut self) -> Option<()> {
        let (directory, place) = self.place?;
        let place = directory.step(place, self.from)?;
        (self.chunk, self.place) = (directory.chunk(place).read(), Some((directory, place)));
        Some(())
    }
}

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
