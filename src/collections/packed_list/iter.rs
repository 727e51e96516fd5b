//! Walking a packed list from either end.

use super::{Item, Position, entry};

/// The items between two positions.
#[derive(Clone, Default)]
pub struct Iter<'a> {
    bytes: &'a [u8],
    front: usize,
    back: usize,
}

impl<'a> Iter<'a> {
    #[inline]
    pub(super) fn new(bytes: &'a [u8], front: Position, back: Position) -> Self {
        Iter { bytes, front: front.0, back: back.0 }
    }

    /// The position of the item that `next` would give.
    #[inline]
    pub fn position(&self) -> Position {
        Position(self.front)
    }

    /// The position just past the remaining items, which is that of the item `next_back` last gave.
    #[inline]
    pub fn end(&self) -> Position {
        Position(self.back)
    }

    /// Passes over up to `count` items at the front, and says how many there were.
    #[inline]
    pub fn advance(&mut self, count: usize) -> usize {
        let mut passed = 0;
        while passed < count && self.front < self.back {
            self.front = entry::after(self.bytes, self.front);
            passed += 1;
        }
        passed
    }

    /// Passes over up to `count` items at the back, and says how many there were.
    #[inline]
    pub fn advance_back(&mut self, count: usize) -> usize {
        let mut passed = 0;
        while passed < count && self.front < self.back {
            self.back = entry::before(self.bytes, self.back);
            passed += 1;
        }
        passed
    }
}

impl<'a> Iterator for Iter<'a> {
    type Item = Item<'a>;

    #[inline(always)]
    fn next(&mut self) -> Option<Item<'a>> {
        if self.front >= self.back {
            return None;
        }
        let (item, next) = entry::read(self.bytes, self.front);
        self.front = next;
        Some(item)
    }

    #[inline]
    fn nth(&mut self, skipped: usize) -> Option<Item<'a>> {
        self.advance(skipped);
        self.next()
    }

    fn count(mut self) -> usize {
        self.advance(usize::MAX)
    }
}

impl<'a> DoubleEndedIterator for Iter<'a> {
    #[inline]
    fn next_back(&mut self) -> Option<Item<'a>> {
        (self.advance_back(1) == 1).then(|| entry::read(self.bytes, self.back).0)
    }

    #[inline]
    fn nth_back(&mut self, skipped: usize) -> Option<Item<'a>> {
        self.advance_back(skipped);
        self.next_back()
    }
}
