//! What leaves and branches have in common, and the descents through them.

use arrayvec::ArrayVec;

use super::Ranked;
use super::branch::{BRANCH_WIDTH, Branch};
use crate::base::memory::{allocation_size, prefetch};

/// With its length, a leaf of pointers is exactly 512 bytes.
pub const LEAF_WIDTH: usize = 63;

pub type Leaf<T> = ArrayVec<T, LEAF_WIDTH>;

#[derive(Clone)]
pub enum Node<T> {
    Leaf(Box<Leaf<T>>),
    Branch(Box<Branch<T>>),
}

impl<T: Ranked> Node<T> {
    /// The number of slots in use: elements of a leaf, or children of a branch.
    pub fn width(&self) -> usize {
        match self {
            Self::Leaf(leaf) => leaf.len(),
            Self::Branch(branch) => branch.children().len(),
        }
    }

    pub fn full_width(&self) -> usize {
        match self {
            Self::Leaf(_) => LEAF_WIDTH,
            Self::Branch(_) => BRANCH_WIDTH,
        }
    }

    pub fn is_full(&self) -> bool {
        self.width() == self.full_width()
    }

    pub fn is_sparse(&self) -> bool {
        self.width() * 3 < self.full_width()
    }

    /// The size of this node's allocation, without its children's.
    pub fn own_bytes(&self) -> usize {
        match self {
            Self::Leaf(_) => allocation_size(size_of::<Leaf<T>>()),
            Self::Branch(_) => allocation_size(size_of::<Branch<T>>()),
        }
    }

    /// The number of elements under this node.
    pub fn count(&self) -> usize {
        match self {
            Self::Leaf(leaf) => leaf.len(),
            Self::Branch(branch) => branch.count_before(branch.children().len()),
        }
    }

    /// The first element under this node, which must have one, and its score.
    pub fn first(&self) -> (f64, T) {
        match self {
            Self::Leaf(leaf) => (leaf[0].score(), leaf[0]),
            Self::Branch(branch) => branch.first_of(0),
        }
    }

    /// The leaf that holds `rank`, which must exist, and the offset there.
    pub fn leaf_at(&self, mut rank: usize) -> (&[T], usize) {
        let mut node = self;
        loop {
            match node {
                Self::Leaf(leaf) => return (leaf, rank),
                Self::Branch(branch) => {
                    let index;
                    (index, rank) = branch.child_at(rank);
                    node = &branch.children()[index];
                }
            }
        }
    }

    /// The leaf with the last element that `is_before` accepts, or else the first leaf, and the
    /// number of elements in the leaves before it.
    pub fn leaf_where(&self, is_before: impl Fn(f64, &T) -> bool) -> (&[T], usize) {
        let (mut node, mut skipped) = (self, 0);
        loop {
            match node {
                Self::Leaf(leaf) => return (leaf, skipped),
                Self::Branch(branch) => {
                    let index = branch.children_starting(&is_before).saturating_sub(1);
                    node = &branch.children()[index];
                    node.prefetch();
                    skipped += branch.count_before(index);
                }
            }
        }
    }

    /// Moves the element of `rank` to the empty `run`, and those after it in the same leaf, up to
    /// `limit` in all. This node may be left sparse, but none below it.
    pub fn remove_run(&mut self, rank: usize, limit: usize, run: &mut Leaf<T>, heap: &mut usize) {
        match self {
            Self::Leaf(leaf) => {
                let end = leaf.len().min(rank + limit);
                run.extend(leaf.drain(rank..end));
            }
            Self::Branch(branch) => branch.remove_run(rank, limit, run, heap),
        }
    }

    pub fn empty_sibling(&self) -> Self {
        match self {
            Self::Leaf(_) => Self::Leaf(Box::default()),
            Self::Branch(_) => Self::Branch(Box::new(Branch::new())),
        }
    }

    /// Moves slots to or from the sibling on the `right` until this node has `width` of them.
    pub fn trade(&mut self, right: &mut Self, width: usize) {
        match (self, right) {
            (Self::Leaf(left), Self::Leaf(right)) => trade_slots(left, right, width),
            (Self::Branch(left), Self::Branch(right)) => left.trade(right, width),
            _ => unreachable!("all leaves are at the same depth"),
        }
    }

    /// Starts to load the whole of a leaf. Branches are few enough to stay in cache.
    pub fn prefetch(&self) {
        const CACHE_LINE: usize = 64;
        if let Self::Leaf(leaf) = self {
            let start = std::ptr::from_ref::<Leaf<T>>(leaf).cast::<u8>();
            for line in 0..size_of::<Leaf<T>>().div_ceil(CACHE_LINE) {
                prefetch(start.wrapping_add(line * CACHE_LINE));
            }
        }
    }
}

/// How many elements of `leaf` are accepted. A binary search would wait for six cache misses, one
/// after another. This asks for every eighth element at once, then for the seven in the right gap.
pub fn search_leaf<T: Ranked>(leaf: &[T], is_before: impl Fn(f64, &T) -> bool) -> usize {
    const STRIDE: usize = 8;
    let accepts = |element: &T| is_before(element.score(), element);
    let (groups, _) = leaf.as_chunks::<STRIDE>();
    groups.iter().for_each(|group| group[STRIDE - 1].prefetch());
    let start = STRIDE * groups.partition_point(|group| accepts(&group[STRIDE - 1]));
    let gap = &leaf[start..leaf.len().min(start + STRIDE - 1)];
    gap.iter().for_each(T::prefetch);
    start + gap.partition_point(accepts)
}

/// Moves the border between two neighbouring arrays so that `left` has `width` slots.
pub fn trade_slots<S, const N: usize>(
    left: &mut ArrayVec<S, N>,
    right: &mut ArrayVec<S, N>,
    width: usize,
) {
    if let Some(wanted) = width.checked_sub(left.len()) {
        left.extend(right.drain(..wanted));
    } else {
        let surplus = left.len() - width;
        right.extend(left.drain(width..));
        right.rotate_right(surplus);
    }
}
