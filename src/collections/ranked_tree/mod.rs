//! An ordered set that also knows the rank of each element.
//!
//! This is a B+ tree in which a branch records, for each child, how many elements lie under it and
//! which of them is the first. Every operation is therefore one descent, by order or by rank, in
//! O(log n), and touches at most two nodes on each level.
//!
//! Leaves hold elements and nothing else. An element is meant to be a pointer, so a leaf costs
//! eight bytes for each, and reading a score is a likely cache miss. Three things keep those few:
//! branches carry a copy of each first score; an element that is already in the tree is found in
//! its leaf by identity; and any other search of a leaf prefetches its probes in two rounds.
//!
//! A full node shares with a sibling before it splits. That leaves nodes about 85% full after
//! random inserts and nearly full after ascending or descending ones. After any removals, every
//! node but the root is at least a third full. The tree keeps no copy of an element that was removed.

mod branch;
mod iter;
mod node;

use std::ops::Range;

use crate::base::memory::Debris;
use branch::Branch;
pub use iter::Iter;
use node::{Leaf, Node};

/// A small handle to something that is ordered by score and then by member bytes. Neither may
/// change while it is in a tree. `==` should be cheap, and may be identity.
pub trait Ranked: Copy + PartialEq {
    /// Never NaN. The two zeros are the same score.
    fn score(&self) -> f64;

    fn member(&self) -> &[u8];

    /// Starts to load what `score` and `member` will read.
    fn prefetch(&self);
}

#[derive(Clone)]
pub struct RankedTree<T> {
    root: Node<T>,
    len: usize,
    heap_bytes: usize,
}

impl<T: Ranked> RankedTree<T> {
    pub fn new() -> Self {
        let root = Node::Leaf(Box::default());
        Self { heap_bytes: root.own_bytes(), root, len: 0 }
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn heap_bytes(&self) -> usize {
        self.heap_bytes
    }

    pub fn rank(&self, element: &T) -> Option<usize> {
        let (leaf, skipped) = self.root.leaf_where(up_to(element));
        Some(skipped + leaf.iter().position(|other| other == element)?)
    }

    /// How many elements `is_before` accepts, given that they precede all that it rejects.
    /// It is passed each element's score, which is often at hand when the element is not in cache.
    pub fn partition_point(&self, is_before: impl Fn(f64, &T) -> bool) -> usize {
        let (leaf, skipped) = self.root.leaf_where(&is_before);
        skipped + node::search_leaf(leaf, is_before)
    }

    /// The elements of those `ranks` that exist, from either end.
    pub fn range(&self, ranks: Range<usize>) -> Iter<'_, T> {
        Iter::new(&self.root, ranks.start..ranks.end.min(self.len))
    }

    /// Adds an element. No other may have both its score and its member.
    pub fn insert(&mut self, element: T) {
        if self.root.is_full() {
            let old_root = std::mem::replace(&mut self.root, Node::Branch(Box::new(Branch::new())));
            self.heap_bytes += self.root.own_bytes();
            if let Node::Branch(root) = &mut self.root {
                root.adopt(0, old_root);
            }
        }
        let is_before = up_to(&element);
        let mut node = &mut self.root;
        let leaf = loop {
            match node {
                Node::Branch(branch) => {
                    node = branch.admit(element, &is_before, &mut self.heap_bytes);
                }
                Node::Leaf(leaf) => break leaf,
            }
        };
        leaf.insert(node::search_leaf(leaf, is_before), element);
        self.len += 1;
    }

    /// Returns whether the element was there.
    pub fn remove(&mut self, element: &T) -> bool {
        self.rank(element).map(|rank| self.remove_range(rank..rank + 1, drop)).is_some()
    }

    /// Removes those `ranks` that exist, a leaf at a time. Each element goes to `removed`, in
    /// ascending order, once the tree holds no copy of it.
    pub fn remove_range(&mut self, ranks: Range<usize>, mut removed: impl FnMut(T)) {
        let mut remaining = ranks.end.min(self.len).saturating_sub(ranks.start);
        let mut run = Leaf::new();
        while remaining > 0 {
            self.root.remove_run(ranks.start, remaining, &mut run, &mut self.heap_bytes);
            self.len -= run.len();
            remaining -= run.len();
            if let Node::Branch(root) = &mut self.root
                && let Some(child) = root.take_only_child()
            {
                self.heap_bytes -= self.root.own_bytes();
                self.root = child;
            }
            run.iter().for_each(T::prefetch);
            run.drain(..).for_each(&mut removed);
        }
    }

    /// Frees the nodes in steps, without looking at any element.
    pub fn into_debris(self) -> Debris
    where
        T: Send + 'static,
    {
        const NODES_PER_STEP: usize = 512;
        let mut pending = vec![self.root];
        Box::new(std::iter::from_fn(move || {
            for _ in 0..NODES_PER_STEP {
                if let Node::Branch(branch) = pending.pop()? {
                    pending.extend(branch.into_children());
                }
            }
            Some(())
        }))
    }
}

/// Accepts `last` and whatever sorts before it.
fn up_to<T: Ranked>(last: &T) -> impl Fn(f64, &T) -> bool {
    let (last_score, last_member) = (last.score(), last.member());
    move |score, element| {
        if score == last_score { element.member() <= last_member } else { score < last_score }
    }
}

#[cfg(test)]
mod tests;
