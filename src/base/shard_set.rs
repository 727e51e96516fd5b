//! Names for one shard and for several.

use std::ops::{BitOr, BitOrAssign};

use super::limits::MAX_SHARDS;

/// A shard, and equally the core that owns it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct ShardId(u8);

impl ShardId {
    #[inline]
    pub fn new(index: usize) -> Self {
        debug_assert!(index < MAX_SHARDS);
        Self(index as u8)
    }

    #[inline]
    pub fn index(self) -> usize {
        usize::from(self.0)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ShardSet([u64; MAX_SHARDS / 64]);

impl ShardSet {
    #[inline]
    pub fn of(shard: ShardId) -> Self {
        let mut set = Self::default();
        set.insert(shard);
        set
    }

    #[inline]
    pub fn insert(&mut self, shard: ShardId) {
        self.0[shard.index() / 64] |= 1 << (shard.index() % 64);
    }

    #[inline]
    pub fn contains(&self, shard: ShardId) -> bool {
        self.0[shard.index() / 64] & 1 << (shard.index() % 64) != 0
    }

    #[inline]
    pub fn covers(&self, other: Self) -> bool {
        *self | other == *self
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.0.iter().map(|word| word.count_ones() as usize).sum()
    }

    /// The shards in ascending order, which is the order of latching.
    pub fn iter(self) -> impl Iterator<Item = ShardId> {
        let mut words = self.0;
        std::iter::from_fn(move || {
            let (index, word) = words.iter_mut().enumerate().find(|(_, word)| **word != 0)?;
            let bit = word.trailing_zeros() as usize;
            *word &= *word - 1;
            Some(ShardId::new(index * 64 + bit))
        })
    }
}

impl BitOr for ShardSet {
    type Output = Self;

    #[inline]
    fn bitor(self, other: Self) -> Self {
        Self(std::array::from_fn(|index| self.0[index] | other.0[index]))
    }
}

impl BitOrAssign for ShardSet {
    #[inline]
    fn bitor_assign(&mut self, other: Self) {
        *self = *self | other;
    }
}

impl FromIterator<ShardId> for ShardSet {
    fn from_iter<I: IntoIterator<Item = ShardId>>(shards: I) -> Self {
        let mut set = Self::default();
        shards.into_iter().for_each(|shard| set.insert(shard));
        set
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_set_lists_its_shards_in_ascending_order() {
        let set: ShardSet = [255, 3, 64, 3].into_iter().map(ShardId::new).collect();
        assert_eq!(set.iter().map(ShardId::index).collect::<Vec<_>>(), [3, 64, 255]);
        assert!(set.covers(ShardSet::of(ShardId::new(64))));
        assert!(!set.covers(ShardSet::of(ShardId::new(65))));
    }
}
