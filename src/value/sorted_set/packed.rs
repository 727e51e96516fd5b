//! The small encoding: each member and then its score, in order, in one listpack.
//!
//! A score is stored as the text of its reply, which the list turns into an integer where it can.
//! Negative zero is stored as zero. Both are what Redis does, so the bytes suit its snapshot files.

use std::ops::Range;

use super::{Entry, LexRange, SortedSetLimits};
use crate::base::number::{DoubleText, parse_f64};
use crate::collections::packed_list::{self, Item, PackedList, Position};

#[derive(Clone, Default)]
pub struct PackedSet(PackedList);

#[derive(Clone)]
pub struct Pairs<'a>(packed_list::Iter<'a>);

impl PackedSet {
    /// Packs distinct members that come in order, unless the limits forbid it.
    pub fn from_ordered<'a>(
        entries: impl Iterator<Item = (&'a [u8], f64)>,
        limits: SortedSetLimits,
    ) -> Option<Self> {
        let mut packed = Self::default();
        for (member, score) in entries {
            if !packed.has_room_for(member, limits) {
                return None;
            }
            packed.add_at(packed.0.end(), member, score);
        }
        Some(packed)
    }

    /// Takes over a list of distinct members, if each has a score and they come in order.
    pub fn from_list(list: PackedList) -> Option<Self> {
        let (mut items, mut previous) = (list.iter(), None::<Entry>);
        while let Some(member) = items.next() {
            let score = parse_score(items.next()?)?;
            if previous.is_some_and(|other| !precedes(other, member, score)) {
                return None;
            }
            previous = Some((member, score));
        }
        Some(Self(list))
    }

    pub fn list(&self) -> &PackedList {
        &self.0
    }

    pub fn len(&self) -> usize {
        self.0.len() / 2
    }

    pub fn has_room_for(&self, member: &[u8], limits: SortedSetLimits) -> bool {
        self.len() < limits.entries
            && member.len() <= limits.value_bytes
            && self.0.byte_size() + member.len() <= PackedList::MAX_BYTES
    }

    /// The member's position and score.
    pub fn find(&self, member: &[u8]) -> Option<(Position, f64)> {
        let position = self.0.find(member, 2)?;
        Some((position, read_score(self.0.get(self.0.after(position)))))
    }

    pub fn rank(&self, member: &[u8]) -> Option<(usize, f64)> {
        let (position, score) = self.find(member)?;
        Some((self.0.iter_between(Position::START, position).count() / 2, score))
    }

    /// The rank and position of the first entry that `is_before` rejects. It bisects, because
    /// stepping over an entry costs far less than reading its score.
    pub fn partition_point(&self, is_before: impl Fn(Entry) -> bool) -> (usize, Position) {
        let (mut rest, mut ranks) = (Pairs(self.0.iter()), 0..self.len());
        while !ranks.is_empty() {
            let (mut probe, half) = (rest.clone(), ranks.len() / 2);
            probe.0.advance(2 * half);
            if probe.next().is_some_and(&is_before) {
                (rest, ranks.start) = (probe, ranks.start + half + 1);
            } else {
                ranks.end = ranks.start + half;
            }
        }
        (ranks.start, rest.0.position())
    }

    /// Where unequal scores leave members out of order, this gives what ZRANGEBYLEX does in Redis:
    /// nothing if the two ends rule the range out, and else the first run that starts within it.
    pub fn ranks_by_lex(&self, range: LexRange) -> Range<usize> {
        let members = || self.0.iter().step_by(2).map(Item::text);
        let (Some(first), Some(last)) = (members().next(), self.0.iter().nth_back(1)) else {
            return 0..0;
        };
        if range.is_above(&first) || range.is_below(&last.text()) {
            return 0..0;
        }
        let (mut rest, mut start) = (members().peekable(), 0);
        while rest.next_if(|member| range.is_below(member)).is_some() {
            start += 1;
        }
        start..start + rest.take_while(|member| !range.is_above(member)).count()
    }

    /// All of `ranks` must exist.
    pub fn range(&self, ranks: Range<usize>) -> Pairs<'_> {
        let position = |rank| self.0.seek(2 * rank).unwrap_or(self.0.end());
        Pairs(self.0.iter_between(position(ranks.start), position(ranks.end)))
    }

    /// Adds a member that is not in the set.
    pub fn add(&mut self, member: &[u8], score: f64) {
        let (_, position) = self.partition_point(|other| precedes(other, member.into(), score));
        self.add_at(position, member, score);
    }

    pub fn remove(&mut self, member: &[u8]) -> bool {
        self.0.find(member, 2).map(|position| self.remove_at(position)).is_some()
    }

    pub fn remove_at(&mut self, position: Position) {
        self.0.remove(position, 2);
    }

    /// All of `ranks` must exist.
    pub fn remove_range(&mut self, ranks: Range<usize>) {
        if let Some(position) = self.0.seek(2 * ranks.start) {
            self.0.remove(position, 2 * ranks.len());
        }
    }

    fn add_at(&mut self, position: Position, member: &[u8], score: f64) {
        assert!(!score.is_nan());
        let text = DoubleText::new(if score == 0.0 { 0.0 } else { score });
        self.0.insert_many(position, &[member.into(), text.as_bytes().into()]);
    }
}

impl<'a> Iterator for Pairs<'a> {
    type Item = Entry<'a>;

    #[inline]
    fn next(&mut self) -> Option<Entry<'a>> {
        Some((self.0.next()?, read_score(self.0.next()?)))
    }
}

impl DoubleEndedIterator for Pairs<'_> {
    #[inline]
    fn next_back(&mut self) -> Option<Self::Item> {
        let score = read_score(self.0.next_back()?);
        Some((self.0.next_back()?, score))
    }
}

#[inline]
fn precedes((other, other_score): Entry, member: Item, score: f64) -> bool {
    if other_score == score { *other.text() < *member.text() } else { other_score < score }
}

#[inline]
fn read_score(item: Item) -> f64 {
    parse_score(item).expect("a stored score reads back")
}

#[inline]
fn parse_score(item: Item) -> Option<f64> {
    match item {
        Item::Integer(number) => Some(number as f64),
        Item::Bytes(text) => parse_f64(text),
    }
}
