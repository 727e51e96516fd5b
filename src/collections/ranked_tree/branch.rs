//! An inner node, and how it keeps its children neither full nor sparse.

use arrayvec::ArrayVec;

use super::Ranked;
use super::node::{Leaf, Node, trade_slots};

/// The most children for which a branch over pointers fits the allocator's 1,280-byte class.
pub const BRANCH_WIDTH: usize = 31;

/// Nodes share or merge only if that leaves this many slots free, so that it is not soon redone.
const SLACK: usize = 4;

type Column<S> = ArrayVec<S, BRANCH_WIDTH>;

/// One slot in each column for each child. A search reads only the columns that it needs.
#[derive(Clone)]
pub struct Branch<T> {
    first_scores: Column<f64>,
    firsts: Column<T>,
    counts: Column<usize>,
    children: Column<Node<T>>,
}

impl<T: Ranked> Branch<T> {
    pub fn new() -> Self {
        Self {
            first_scores: Column::new(),
            firsts: Column::new(),
            counts: Column::new(),
            children: Column::new(),
        }
    }

    pub fn children(&self) -> &[Node<T>] {
        &self.children
    }

    pub fn into_children(self) -> impl Iterator<Item = Node<T>> {
        self.children.into_iter()
    }

    pub fn first_of(&self, index: usize) -> (f64, T) {
        (self.first_scores[index], self.firsts[index])
    }

    /// The number of elements under the children before `index`.
    pub fn count_before(&self, index: usize) -> usize {
        self.counts[..index].iter().sum()
    }

    /// The child that holds `rank`, which must exist, and the rank within that child.
    pub fn child_at(&self, mut rank: usize) -> (usize, usize) {
        let mut index = 0;
        while rank >= self.counts[index] {
            rank -= self.counts[index];
            index += 1;
        }
        (index, rank)
    }

    /// How many children start with an element that `is_before` accepts.
    pub fn children_starting(&self, is_before: impl Fn(f64, &T) -> bool) -> usize {
        let accepts = |index: usize| is_before(self.first_scores[index], &self.firsts[index]);
        let (mut start, mut width) = (0, self.firsts.len());
        while width > 1 {
            let middle = start + width / 2;
            start = std::hint::select_unpredictable(accepts(middle), middle, start);
            width -= width / 2;
        }
        start + usize::from(accepts(start))
    }

    /// Records `element` as being under the child where it belongs, and returns that child with a
    /// free slot. This branch must have a free slot itself.
    pub fn admit(
        &mut self,
        element: T,
        is_before: impl Fn(f64, &T) -> bool,
        heap: &mut usize,
    ) -> &mut Node<T> {
        let mut starting = self.children_starting(&is_before);
        let mut index = starting.saturating_sub(1);
        self.children[index].prefetch();
        if self.children[index].is_full() {
            self.relieve(index, heap);
            starting = self.children_starting(&is_before);
            index = starting.saturating_sub(1);
        }
        if starting == 0 {
            (self.first_scores[0], self.firsts[0]) = (element.score(), element);
        }
        self.counts[index] += 1;
        &mut self.children[index]
    }

    /// See [`Node::remove_run`]. This branch must have two children, and may lose one.
    pub fn remove_run(&mut self, rank: usize, limit: usize, run: &mut Leaf<T>, heap: &mut usize) {
        let (index, rank) = self.child_at(rank);
        let child = &mut self.children[index];
        child.remove_run(rank, limit, run, heap);
        self.counts[index] -= run.len();
        if child.is_sparse() {
            self.replenish(index, heap);
        } else if rank == 0 {
            (self.first_scores[index], self.firsts[index]) = child.first();
        }
    }

    /// Makes `child`, which must not be empty, the child at `index`.
    pub fn adopt(&mut self, index: usize, child: Node<T>) {
        let (score, first) = child.first();
        self.first_scores.insert(index, score);
        self.firsts.insert(index, first);
        self.counts.insert(index, child.count());
        self.children.insert(index, child);
    }

    pub fn take_only_child(&mut self) -> Option<Node<T>> {
        (self.children.len() == 1).then(|| self.disown(0))
    }

    /// See [`Node::trade`].
    pub fn trade(&mut self, right: &mut Self, width: usize) {
        trade_slots(&mut self.first_scores, &mut right.first_scores, width);
        trade_slots(&mut self.firsts, &mut right.firsts, width);
        trade_slots(&mut self.counts, &mut right.counts, width);
        trade_slots(&mut self.children, &mut right.children, width);
    }

    /// Frees slots in a full child, by sharing with a sibling that has room or else by splitting.
    fn relieve(&mut self, index: usize, heap: &mut usize) {
        let full_width = self.children[index].full_width();
        match self.narrower_sibling(index) {
            Some(sibling) if self.children[sibling].width() + SLACK <= full_width => {
                self.even_out(index.min(sibling));
            }
            _ => {
                let mut right = self.children[index].empty_sibling();
                *heap += right.own_bytes();
                self.children[index].trade(&mut right, full_width / 2);
                self.adopt(index + 1, right);
                self.counts[index] -= self.counts[index + 1];
            }
        }
    }

    /// Merges a sparse child with a sibling if they fit in one node, or else shares with it.
    fn replenish(&mut self, index: usize, heap: &mut usize) {
        let sibling = self.narrower_sibling(index).expect("a branch has two children");
        let left = index.min(sibling);
        let width = self.children[index].width() + self.children[sibling].width();
        if width + SLACK > self.children[index].full_width() {
            return self.even_out(left);
        }
        let mut right = self.disown(left + 1);
        *heap -= right.own_bytes();
        self.children[left].trade(&mut right, width);
        self.describe(left);
    }

    fn narrower_sibling(&self, index: usize) -> Option<usize> {
        let right = Some(index + 1).filter(|&right| right < self.children.len());
        let siblings = index.checked_sub(1).into_iter().chain(right);
        siblings.min_by_key(|&sibling| self.children[sibling].width())
    }

    /// Gives the child at `index` and the next one the same width.
    fn even_out(&mut self, index: usize) {
        let (before, after) = self.children.split_at_mut(index + 1);
        let (left, right) = (&mut before[index], &mut after[0]);
        left.trade(right, (left.width() + right.width()) / 2);
        self.describe(index);
        self.describe(index + 1);
    }

    /// Brings the columns up to date with the child at `index`.
    fn describe(&mut self, index: usize) {
        (self.first_scores[index], self.firsts[index]) = self.children[index].first();
        self.counts[index] = self.children[index].count();
    }

    fn disown(&mut self, index: usize) -> Node<T> {
        self.first_scores.remove(index);
        self.firsts.remove(index);
        self.counts.remove(index);
        self.children.remove(index)
    }
}
