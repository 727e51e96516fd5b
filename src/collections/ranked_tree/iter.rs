//! Walking a range of ranks from either end.

use std::ops::Range;

use super::Ranked;
use super::node::Node;

/// How many elements ahead of the walk are prefetched.
const LOOKAHEAD: usize = 8;

/// Leaves are not linked: each end finds its next leaf from the root, through cached branches.
pub struct Iter<'a, T> {
    root: &'a Node<T>,
    ranks: Range<usize>,
    /// What is known of the elements at each end of `ranks`. The two may overlap.
    front: &'a [T],
    back: &'a [T],
}

impl<'a, T> Iter<'a, T> {
    /// All of `ranks` must exist under `root`.
    pub(super) fn new(root: &'a Node<T>, ranks: Range<usize>) -> Self {
        Self { root, ranks, front: &[], back: &[] }
    }
}

impl<'a, T: Ranked> Iterator for Iter<'a, T> {
    type Item = &'a T;

    fn next(&mut self) -> Option<&'a T> {
        let rank = self.ranks.next()?;
        if self.front.is_empty() {
            let (leaf, offset) = self.root.leaf_at(rank);
            self.front = &leaf[offset..leaf.len().min(offset + 1 + self.ranks.len())];
            self.front.iter().take(LOOKAHEAD).for_each(T::prefetch);
        }
        if let Some(upcoming) = self.front.get(LOOKAHEAD) {
            upcoming.prefetch();
        }
        self.front.split_off_first()
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.ranks.size_hint()
    }
}

impl<'a, T: Ranked> DoubleEndedIterator for Iter<'a, T> {
    fn next_back(&mut self) -> Option<&'a T> {
        let rank = self.ranks.next_back()?;
        if self.back.is_empty() {
            let (leaf, offset) = self.root.leaf_at(rank);
            self.back = &leaf[offset.saturating_sub(self.ranks.len())..=offset];
            self.back.iter().rev().take(LOOKAHEAD).for_each(T::prefetch);
        }
        if let Some(upcoming) = self.back.iter().nth_back(LOOKAHEAD) {
            upcoming.prefetch();
        }
        self.back.split_off_last()
    }
}

impl<T: Ranked> ExactSizeIterator for Iter<'_, T> {}
