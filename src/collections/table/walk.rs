//! Visiting elements without a key: in full, by cursor, at random, and to free them.

use super::segment::Segment;
use super::{CURSOR_BITS, Element, KeyHash, Position, TAG_BITS, Table};
use crate::base::memory::Debris;

/// How many slots ahead a walk loads elements.
const PREFETCH_DISTANCE: usize = 12;
/// No evenly filled segment has more slots.
const SAMPLED_SLOTS: usize = 1536;

impl<T: Element> Table<T> {
    pub fn iter(&self) -> impl Iterator<Item = &T> {
        self.segments.iter().flat_map(|segment| segment.elements_from(0))
    }

    /// The elements whose keys have this fingerprint: seldom more than one.
    pub fn with_fingerprint(&self, fingerprint: u32) -> impl Iterator<Item = &T> {
        let least = u64::from(fingerprint) << 32;
        let (least, greatest) = (KeyHash(least), KeyHash(least | u64::from(u32::MAX)));
        let near = self.segment_of(least).into_iter().flat_map(move |(_, segment)| {
            let rest = segment.slots[segment.lower_bound(segment.tag_of(least))..].iter().flatten();
            rest.take_while(move |element| element.tag() <= segment.tag_of(greatest))
        });
        near.filter(move |element| self.fingerprint(element.key()) == fingerprint)
    }

    /// Visits about `count` elements from `cursor` on. Returns the next cursor, or 0 at the end.
    pub fn scan<'a>(&'a self, cursor: u64, count: usize, mut visit: impl FnMut(&'a T)) -> u64 {
        let mut cursor = cursor & ((1 << CURSOR_BITS) - 1);
        let mut left = count.max(1);
        loop {
            let hash = KeyHash(cursor << (64 - CURSOR_BITS));
            let Some((_, segment)) = self.segment_of(hash) else { return 0 };
            let unit = CURSOR_BITS - TAG_BITS - u32::from(segment.depth);
            let start = u64::from(segment.prefix) << TAG_BITS;
            let mut last_tag = None;
            for element in segment.elements_from(segment.lower_bound(segment.tag_of(hash))) {
                // A cursor cannot point between elements with the same tag.
                if left == 0 && last_tag != Some(element.tag()) {
                    return (start + u64::from(element.tag())) << unit;
                }
                visit(element);
                last_tag = Some(element.tag());
                left = left.saturating_sub(1);
            }
            cursor = (start + (1 << TAG_BITS)) << unit;
            if cursor >> CURSOR_BITS != 0 {
                return 0;
            }
        }
    }

    /// Visits the whole segment in which `cursor` lies, for changes that keep keys, tags and marks,
    /// while `visit` says to go on. Returns the cursor to go on from, or `None` at the end.
    pub fn visit_segment(
        &mut self,
        cursor: u64,
        mut visit: impl FnMut(&mut T) -> bool,
    ) -> Option<u64> {
        let (index, _) = self.segment_of(KeyHash(cursor << (64 - CURSOR_BITS)))?;
        let segment = &mut self.segments[index as usize];
        for slot in 0..segment.slots.len() {
            segment.prefetch_ahead_of(slot);
            if segment.slots[slot].as_mut().is_some_and(|element| !visit(element)) {
                return Some(cursor);
            }
        }
        let next = (u64::from(segment.prefix) + 1) << (CURSOR_BITS - u32::from(segment.depth));
        (next >> CURSOR_BITS == 0).then_some(next)
    }

    /// Lets `relocate` move elements from `cursor` on, within one segment and while it says to go on,
    /// and moves the slots of a segment that it enters. Keys, tags and marks must stay the same.
    /// Returns the cursor to go on from, or `None` at the end.
    pub fn relocate(
        &mut self,
        cursor: u64,
        mut relocate: impl FnMut(&mut T) -> bool,
    ) -> Option<u64> {
        let hash = KeyHash(cursor << (64 - CURSOR_BITS));
        let (index, _) = self.segment_of(hash)?;
        let segment = &mut self.segments[index as usize];
        if segment.tag_of(hash) == 0 {
            segment.slots = segment.slots.iter_mut().map(Option::take).collect();
        }
        let unit = CURSOR_BITS - TAG_BITS - u32::from(segment.depth);
        let start = u64::from(segment.prefix) << TAG_BITS;
        let mut last_tag = None;
        for slot in segment.lower_bound(segment.tag_of(hash))..segment.slots.len() {
            segment.prefetch_ahead_of(slot);
            let Some(element) = &mut segment.slots[slot] else { continue };
            if last_tag.is_some_and(|last| last != element.tag()) {
                return Some((start + u64::from(element.tag())) << unit);
            }
            if !relocate(element) {
                last_tag = Some(element.tag());
            }
        }
        let next = (start + (1 << TAG_BITS)) << unit;
        (next >> CURSOR_BITS == 0).then_some(next)
    }

    /// Any element, each as likely as the next.
    pub fn random(&self) -> Option<Position> {
        let sampled = match &self.segments[..] {
            [] => return None,
            [_] => 0,
            _ => SAMPLED_SLOTS,
        };
        loop {
            let segment = fastrand::usize(..self.segments.len());
            let slots = &self.segments[segment].slots;
            let slot = fastrand::usize(..slots.len().max(sampled));
            if let Some(Some(_)) = slots.get(slot) {
                return Some(Position { segment: segment as u32, slot: slot as u32 });
            }
        }
    }

    /// The first element after a random place: cheaper than `random`, and a little less even.
    pub fn arbitrary(&self) -> Option<Position> {
        self.next_where(self.random_place()?, |segment| segment.len, |_| true)
    }

    /// The first marked element after a random place.
    pub fn arbitrary_marked(&self) -> Option<Position> {
        self.next_marked(self.random_place()?)
    }

    /// The first marked element at or after `from`, going round the end. `from` may be stale: a
    /// sweep that goes on across changes misses a few elements, and meets them the next time round.
    pub fn next_marked(&self, from: Position) -> Option<Position> {
        if self.marked == 0 {
            return None;
        }
        self.next_where(from, |segment| segment.marked, T::is_marked)
    }

    /// Starts loading an element that a sweep will soon come to.
    pub fn prefetch_after(&self, position: Position) {
        self.segments[position.segment as usize].prefetch_ahead_of(position.slot as usize);
    }

    /// Takes the table apart, a segment's elements at a time.
    pub fn into_pieces(self) -> impl Iterator<Item = impl Iterator<Item = T>> {
        self.segments.into_iter().map(|segment| segment.slots.into_iter().flatten())
    }

    /// For elements that own nothing large.
    pub fn into_debris(self) -> Debris
    where
        T: Send + 'static,
    {
        Box::new(self.segments.into_iter().map(|segment| {
            segment.slots.iter().flatten().for_each(T::prefetch);
        }))
    }

    fn random_place(&self) -> Option<Position> {
        let segment = fastrand::choice(0..self.segments.len())?;
        let slot = fastrand::usize(..self.segments[segment].slots.len());
        Some(Position { segment: segment as u32, slot: slot as u32 })
    }

    fn next_where(
        &self,
        from: Position,
        count: impl Fn(&Segment<T>) -> u32,
        wanted: impl Fn(&T) -> bool,
    ) -> Option<Position> {
        let (mut index, mut start) = (from.segment as usize, from.slot as usize);
        for _ in 0..self.segments.len() + 2 {
            if let Some(segment) = self.segments.get(index)
                && count(segment) > 0
                && let Some(rest) = segment.slots.get(start..)
                && let Some(offset) =
                    rest.iter().position(|slot| slot.as_ref().is_some_and(&wanted))
            {
                return Some(Position { segment: index as u32, slot: (start + offset) as u32 });
            }
            (index, start) = (if index + 1 < self.segments.len() { index + 1 } else { 0 }, 0);
        }
        None
    }
}

impl Position {
    /// The place just after this one, to go on with a sweep.
    pub fn following(self) -> Self {
        Self { slot: self.slot + 1, ..self }
    }
}

impl<T: Element> Segment<T> {
    #[inline]
    fn prefetch_ahead_of(&self, slot: usize) {
        if let Some(Some(ahead)) = self.slots.get(slot + PREFETCH_DISTANCE) {
            ahead.prefetch();
        }
    }

    fn elements_from(&self, start: usize) -> impl Iterator<Item = &T> {
        (start..self.slots.len()).filter_map(|slot| {
            self.prefetch_ahead_of(slot);
            self.slots[slot].as_ref()
        })
    }
}
