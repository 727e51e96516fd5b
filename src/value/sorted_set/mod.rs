//! The sorted set: members ordered by score, and by their bytes where scores are equal.
//!
//! Ranks count from zero at the lowest member. A query by score or by name is first resolved to a
//! range of ranks, which can then be counted, narrowed, walked from either end or removed.
//! No score may be NaN.

mod bounds;
mod iter;
mod packed;
mod random;
#[cfg(test)]
mod tests;

use std::ops::Range;

pub use bounds::{LexRange, ScoreBound, ScoreRange};
use either::Either;
pub use iter::Iter;
use packed::PackedSet;

use crate::base::memory::{Debris, allocation_size};
use crate::collections::packed_list::{Item, PackedList};
pub use crate::collections::ranked_table::Change;
use crate::collections::ranked_table::RankedTable;

#[derive(Clone)]
pub struct SortedSet(Encoding);

const _: () = assert!(size_of::<SortedSet>() <= 24);

/// A member and its score.
pub type Entry<'a> = (Item<'a>, f64);

/// The most members, and the longest, that a packed sorted set takes.
#[derive(Clone, Copy, Debug)]
pub struct SortedSetLimits {
    pub entries: usize,
    pub value_bytes: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum End {
    Lowest,
    Highest,
}

#[derive(Clone)]
enum Encoding {
    Packed(PackedSet),
    Large(Box<RankedTable>),
}

impl SortedSetLimits {
    pub const NEVER_PACKED: Self = Self { entries: 0, value_bytes: 0 };
}

impl Default for SortedSet {
    fn default() -> Self {
        Self(Encoding::Packed(PackedSet::default()))
    }
}

impl SortedSet {
    /// An empty set in the large encoding, in which to gather a result before [`Self::pack`].
    pub fn large() -> Self {
        Self(Encoding::Large(Box::new(RankedTable::new())))
    }

    /// From distinct members, each with its score, if the scores are numbers and all is in order.
    /// As in Redis, only their number can make it large.
    pub fn from_packed(list: PackedList, limits: SortedSetLimits) -> Option<Self> {
        let mut set = Self(Encoding::Packed(PackedSet::from_list(list)?));
        set.prepare_for(set.len(), limits);
        Some(set)
    }

    pub fn len(&self) -> usize {
        match &self.0 {
            Encoding::Packed(packed) => packed.len(),
            Encoding::Large(large) => large.len(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The large encoding goes by the name that clients know from Redis.
    pub fn encoding(&self) -> &'static str {
        match &self.0 {
            Encoding::Packed(_) => "listpack",
            Encoding::Large(_) => "skiplist",
        }
    }

    pub fn heap_bytes(&self) -> usize {
        match &self.0 {
            Encoding::Packed(packed) => packed.list().heap_bytes(),
            Encoding::Large(large) => {
                allocation_size(size_of::<RankedTable>()) + large.heap_bytes()
            }
        }
    }

    /// The listpack of a packed set, as a snapshot file holds it.
    pub fn as_packed(&self) -> Option<&PackedList> {
        match &self.0 {
            Encoding::Packed(packed) => Some(packed.list()),
            Encoding::Large(_) => None,
        }
    }

    pub fn score(&self, member: &[u8]) -> Option<f64> {
        match &self.0 {
            Encoding::Packed(packed) => packed.find(member).map(|(_, score)| score),
            Encoding::Large(large) => large.score(member),
        }
    }

    /// The member's rank and score.
    pub fn rank(&self, member: &[u8]) -> Option<(usize, f64)> {
        match &self.0 {
            Encoding::Packed(packed) => packed.rank(member),
            Encoding::Large(large) => large.rank(member),
        }
    }

    pub fn ranks_by_score(&self, range: ScoreRange) -> Range<usize> {
        let start = self.count_scores(|score| range.is_below(score));
        start..self.count_scores(|score| !range.is_above(score)).max(start)
    }

    /// Meant for a set whose scores are all equal. In any other, it is some range within the set.
    pub fn ranks_by_lex(&self, range: LexRange) -> Range<usize> {
        match &self.0 {
            Encoding::Packed(packed) => packed.ranks_by_lex(range),
            Encoding::Large(large) => {
                let start = large.count_members(|member| range.is_below(member));
                start..large.count_members(|member| !range.is_above(member)).max(start)
            }
        }
    }

    pub fn iter(&self) -> Iter<'_> {
        self.range(0..usize::MAX)
    }

    /// Those of `ranks` that exist, in ascending order. `rev` gives the other direction.
    pub fn range(&self, ranks: Range<usize>) -> Iter<'_> {
        let ranks = self.existing(ranks);
        match &self.0 {
            Encoding::Packed(packed) => Iter::packed(packed.range(ranks.clone()), ranks.len()),
            Encoding::Large(large) => Iter::large(large.range(ranks)),
        }
    }

    /// As [`Self::range`], starting with the member that is nearest to `end`.
    #[inline]
    pub fn range_from(
        &self,
        end: End,
        ranks: Range<usize>,
    ) -> impl ExactSizeIterator<Item = Entry<'_>> {
        match end {
            End::Lowest => Either::Left(self.range(ranks)),
            End::Highest => Either::Right(self.range(ranks).rev()),
        }
    }

    /// Visits about `count` members from `cursor` on, and returns the next cursor, or 0 at the end.
    /// A packed set is visited whole, whatever the cursor.
    pub fn scan<'a>(&'a self, cursor: u64, count: usize, mut visit: impl FnMut(Entry<'a>)) -> u64 {
        match &self.0 {
            Encoding::Packed(_) => {
                self.iter().for_each(visit);
                0
            }
            Encoding::Large(large) => {
                large.scan(cursor, count, |member, score| visit((member.into(), score)))
            }
        }
    }

    /// Moves to the large encoding if `incoming` members alone would be too many. ZADD does this
    /// with the number of its pairs, whether or not any of them is then added.
    pub fn prepare_for(&mut self, incoming: usize, limits: SortedSetLimits) {
        if incoming > limits.entries {
            self.unpack();
        }
    }

    /// Moves to the packed encoding if the limits allow, as a stored union or the like does.
    pub fn pack(&mut self, limits: SortedSetLimits) {
        if let Encoding::Large(large) = &self.0
            && large.len() <= limits.entries
            && let Some(packed) = PackedSet::from_ordered(large.range(0..large.len()), limits)
        {
            self.0 = Encoding::Packed(packed);
        }
    }

    pub fn insert(&mut self, member: &[u8], score: f64, limits: SortedSetLimits) -> Change {
        self.update(member, limits, |_| Some(score))
    }

    /// Passes the member's score, if it has one, to `decide`, and gives it the score returned, if
    /// any. An equal score changes nothing, so neither zero replaces the other.
    pub fn update(
        &mut self,
        member: &[u8],
        limits: SortedSetLimits,
        decide: impl FnOnce(Option<f64>) -> Option<f64>,
    ) -> Change {
        let packed = match &mut self.0 {
            Encoding::Packed(packed) => packed,
            Encoding::Large(large) => return large.update(member, decide),
        };
        let found = packed.find(member);
        match (found, decide(found.map(|(_, score)| score))) {
            (Some((position, old)), Some(score)) if score != old => {
                packed.remove_at(position);
                packed.add(member, score);
                Change::Rescored
            }
            (None, Some(score)) if packed.has_room_for(member, limits) => {
                packed.add(member, score);
                Change::Added
            }
            (None, Some(score)) => {
                self.unpack();
                self.insert(member, score, limits)
            }
            _ => Change::Nothing,
        }
    }

    /// Returns whether the member was there.
    pub fn remove(&mut self, member: &[u8]) -> bool {
        match &mut self.0 {
            Encoding::Packed(packed) => packed.remove(member),
            Encoding::Large(large) => large.remove(member),
        }
    }

    /// Removes those of `ranks` that exist, and says how many there were.
    pub fn remove_range(&mut self, ranks: Range<usize>) -> usize {
        let ranks = self.existing(ranks);
        match &mut self.0 {
            Encoding::Packed(packed) => packed.remove_range(ranks.clone()),
            Encoding::Large(large) => large.remove_range(ranks.clone()),
        }
        ranks.len()
    }

    pub fn into_debris(self) -> Debris {
        match self.0 {
            Encoding::Packed(packed) => Box::new(std::iter::once(packed).map(drop)),
            Encoding::Large(large) => large.into_debris(),
        }
    }

    fn existing(&self, ranks: Range<usize>) -> Range<usize> {
        let end = ranks.end.min(self.len());
        ranks.start.min(end)..end
    }

    fn count_scores(&self, is_before: impl Fn(f64) -> bool) -> usize {
        match &self.0 {
            Encoding::Packed(packed) => packed.partition_point(|(_, score)| is_before(score)).0,
            Encoding::Large(large) => large.count_scores(is_before),
        }
    }

    fn unpack(&mut self) {
        if let Encoding::Packed(_) = self.0 {
            let mut large = Box::new(RankedTable::new());
            for (member, score) in self.iter() {
                large.update(&member.text(), |_| Some(score));
            }
            self.0 = Encoding::Large(large);
        }
    }
}
