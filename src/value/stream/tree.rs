//! The memory of the standard B-tree, which does not report it.
//!
//! A tree node has room for eleven entries. Keys that arrive in ascending order, as ids do, leave six
//! in each leaf and send the seventh up, so the node count follows from the length. Scattered
//! removals can leave nodes anywhere from five to eleven full, and the figure is then approximate.

use std::borrow::Borrow;
use std::collections::BTreeMap;

use crate::base::memory::allocation_size;

const NODE_ENTRIES: usize = 11;
const NODE_HEADER: usize = 16;
const FAN_OUT: usize = 7;

pub fn heap_bytes<K, V>(tree: &BTreeMap<K, V>) -> usize {
    let leaf = NODE_HEADER + NODE_ENTRIES * (size_of::<K>() + size_of::<V>());
    let branch = leaf + (NODE_ENTRIES + 1) * size_of::<usize>();
    let (leaves, branches) = shape(tree.len());
    leaves * allocation_size(leaf) + branches * allocation_size(branch)
}

pub fn node_count<K, V>(tree: &BTreeMap<K, V>) -> usize {
    let (leaves, branches) = shape(tree.len());
    leaves + branches
}

/// Removes `key`, and frees the root that an emptied tree would keep.
pub fn remove<K: Borrow<Q> + Ord, Q: Ord + ?Sized, V>(
    tree: &mut BTreeMap<K, V>,
    key: &Q,
) -> Option<V> {
    let removed = tree.remove(key);
    if tree.is_empty() {
        *tree = BTreeMap::new();
    }
    removed
}

fn shape(len: usize) -> (usize, usize) {
    if len <= NODE_ENTRIES {
        return (len.min(1), 0);
    }
    let leaves = (len + 2) / FAN_OUT;
    (leaves, (leaves / (FAN_OUT - 1)).max(1))
}
