//! Walking a sorted set of either encoding.

use super::Entry;
use super::packed::Pairs;
use crate::collections::ranked_table;

/// Members and their scores, from either end.
pub struct Iter<'a>(Source<'a>);

enum Source<'a> {
    Packed { pairs: Pairs<'a>, len: usize },
    Large(ranked_table::Iter<'a>),
}

impl<'a> Iter<'a> {
    pub(super) fn packed(pairs: Pairs<'a>, len: usize) -> Self {
        Self(Source::Packed { pairs, len })
    }

    pub(super) fn large(entries: ranked_table::Iter<'a>) -> Self {
        Self(Source::Large(entries))
    }
}

impl<'a> Iterator for Iter<'a> {
    type Item = Entry<'a>;

    #[inline]
    fn next(&mut self) -> Option<Entry<'a>> {
        match &mut self.0 {
            Source::Packed { pairs, len } => pairs.next().inspect(|_| *len -= 1),
            Source::Large(entries) => entries.next().map(|(member, score)| (member.into(), score)),
        }
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        match &self.0 {
            Source::Packed { len, .. } => (*len, Some(*len)),
            Source::Large(entries) => entries.size_hint(),
        }
    }
}

impl DoubleEndedIterator for Iter<'_> {
    #[inline]
    fn next_back(&mut self) -> Option<Self::Item> {
        match &mut self.0 {
            Source::Packed { pairs, len } => pairs.next_back().inspect(|_| *len -= 1),
            Source::Large(entries) => {
                entries.next_back().map(|(member, score)| (member.into(), score))
            }
        }
    }
}

impl ExactSizeIterator for Iter<'_> {}
