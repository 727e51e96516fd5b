//! A sorted array of distinct integers, each as wide as the widest that it has held.

use crate::base::memory::{allocation_size, vector_bytes};

/// Lookups take logarithmic time and changes linear time, so owners keep it small.
#[derive(Clone, Default)]
pub struct IntSet {
    /// Empty, or a byte for the width (2, 4 or 8) and then the members, little-endian.
    bytes: Vec<u8>,
}

impl IntSet {
    /// The set with this `width` and these `members`, if they are whole and ascend.
    pub fn parse(width: usize, members: &[u8]) -> Option<Self> {
        if !matches!(width, 2 | 4 | 8) || !members.len().is_multiple_of(width) {
            return None;
        }
        let mut bytes = Vec::with_capacity(allocation_size(1 + members.len()));
        bytes.push(width as u8);
        bytes.extend_from_slice(members);
        let set = IntSet { bytes };
        set.iter().is_sorted_by(|left, right| left < right).then_some(set)
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.members().len() >> self.width().trailing_zeros()
    }

    #[inline]
    pub fn heap_bytes(&self) -> usize {
        vector_bytes(&self.bytes)
    }

    /// The member with `index` smaller ones. `index` is below `len()`.
    #[inline]
    pub fn at(&self, index: usize) -> i64 {
        let members = self.members();
        match self.width() {
            2 => i16::from_le_bytes(members.as_chunks().0[index]).into(),
            4 => i32::from_le_bytes(members.as_chunks().0[index]).into(),
            _ => i64::from_le_bytes(members.as_chunks().0[index]),
        }
    }

    /// The members in ascending order.
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = i64> {
        (0..self.len()).map(|index| self.at(index))
    }

    #[inline]
    pub fn contains(&self, member: i64) -> bool {
        self.search(member).is_ok()
    }

    /// Returns whether the member is new.
    pub fn insert(&mut self, member: i64) -> bool {
        let Err(index) = self.search(member) else { return false };
        let width = width_of(member).max(self.width());
        let size = 1 + (self.len() + 1) * width;
        if width != self.width() || size > self.bytes.capacity() {
            self.reallocate(width, size);
        }
        let (offset, old_size) = (1 + index * width, self.bytes.len());
        self.bytes.resize(size, 0);
        self.bytes.copy_within(offset..old_size, offset + width);
        self.bytes[offset..][..width].copy_from_slice(&member.to_le_bytes()[..width]);
        true
    }

    /// Returns whether the member was there.
    pub fn remove(&mut self, member: i64) -> bool {
        self.search(member).map(|index| self.remove_at(index)).is_ok()
    }

    /// Removes and returns `at(index)`.
    pub fn remove_at(&mut self, index: usize) -> i64 {
        let (member, width) = (self.at(index), self.width());
        self.bytes.drain(1 + index * width..1 + (index + 1) * width);
        let size = self.bytes.len();
        // The margin of one member keeps a set at the edge of a size class from moving each time.
        if size == 1 {
            self.bytes = Vec::new();
        } else if self.bytes.capacity() > allocation_size(size + width) {
            self.reallocate(width, size + width);
        }
        member
    }

    /// The bytes that each member takes.
    #[inline]
    pub fn width(&self) -> usize {
        self.bytes.first().map_or(2, |&width| width.into())
    }

    /// In ascending order, each little-endian.
    #[inline]
    pub fn members(&self) -> &[u8] {
        self.bytes.get(1..).unwrap_or_default()
    }

    #[inline]
    fn search(&self, member: i64) -> Result<usize, usize> {
        fn among<const WIDTH: usize, T: Into<i64>>(
            members: &[u8],
            member: i64,
            read: impl Fn([u8; WIDTH]) -> T,
        ) -> Result<usize, usize> {
            members.as_chunks().0.binary_search_by_key(&member, |bytes| read(*bytes).into())
        }
        match self.width() {
            2 => among(self.members(), member, i16::from_le_bytes),
            4 => among(self.members(), member, i32::from_le_bytes),
            _ => among(self.members(), member, i64::from_le_bytes),
        }
    }

    /// Moves the members, at `width`, to a block of the smallest size class that holds `size`.
    fn reallocate(&mut self, width: usize, size: usize) {
        let mut bytes = Vec::with_capacity(allocation_size(size));
        bytes.push(width as u8);
        if width == self.width() {
            bytes.extend_from_slice(self.members());
        } else {
            self.iter().for_each(|member| bytes.extend_from_slice(&member.to_le_bytes()[..width]));
        }
        self.bytes = bytes;
    }
}

fn width_of(member: i64) -> usize {
    match member {
        -0x8000..0x8000 => 2,
        -0x8000_0000..0x8000_0000 => 4,
        _ => 8,
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use proptest::prelude::*;

    use super::*;

    #[test]
    fn members_are_no_wider_than_they_need_be() {
        for (member, width) in [(-32768, 2), (32767, 2), (32768, 4), (-1 << 31, 4), (1 << 31, 8)] {
            let mut set = IntSet::default();
            for member in (0..99).chain([member]) {
                set.insert(member);
            }
            assert_eq!(set.heap_bytes(), allocation_size(1 + 100 * width), "{member}");
        }
    }

    fn member() -> impl Strategy<Value = i64> {
        let edges = vec![1 << 15, -1 << 15, 1 << 31, -1 << 31, i64::MAX, i64::MIN];
        let near_edge = (prop::sample::select(edges), -1..=1i64);
        prop_oneof![20 => -30..30i64, 1 => near_edge.prop_map(|(edge, by)| edge.saturating_add(by))]
    }

    proptest! {
        #![proptest_config(crate::base::seeded::cases(100))]

        #[test]
        fn it_behaves_as_an_ordered_set(steps in prop::collection::vec((0..3, member()), 0..200)) {
            let (mut set, mut model) = (IntSet::default(), BTreeSet::new());
            for (action, member) in steps {
                prop_assert_eq!(set.contains(member), model.contains(&member));
                match action {
                    0 => prop_assert_eq!(set.remove(member), model.remove(&member)),
                    _ => prop_assert_eq!(set.insert(member), model.insert(member)),
                }
                prop_assert!(set.iter().eq(model.iter().copied()));
            }
            for member in model {
                prop_assert!(set.heap_bytes() <= allocation_size(1 + (set.len() + 1) * set.width()));
                prop_assert_eq!(set.remove_at(0), member);
            }
            prop_assert_eq!((set.len(), set.heap_bytes()), (0, 0));
        }
    }
}
