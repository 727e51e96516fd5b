//! A set of hash slots, laid out as the cluster's bus carries it.

use std::fmt;
use std::sync::{Arc, LazyLock};

use super::slot::{SLOT_COUNT, Slot};

const BITMAP_BYTES: usize = SLOT_COUNT / 8;

static EMPTY: LazyLock<SlotSet> = LazyLock::new(|| SlotSet::from_bitmap([0; BITMAP_BYTES]));

/// Clones share their bits until one is changed.
#[derive(Clone, PartialEq, Eq)]
pub struct SlotSet(Arc<[u8; BITMAP_BYTES]>);

impl SlotSet {
    pub fn from_bitmap(bitmap: [u8; BITMAP_BYTES]) -> Self {
        Self(Arc::new(bitmap))
    }

    pub fn full() -> Self {
        Self::from_bitmap([u8::MAX; BITMAP_BYTES])
    }

    pub fn bitmap(&self) -> &[u8] {
        &*self.0
    }

    pub fn is_empty(&self) -> bool {
        *self == *EMPTY
    }

    pub fn len(&self) -> usize {
        self.words().map(|word| word.count_ones() as usize).sum()
    }

    #[inline]
    pub fn contains(&self, slot: Slot) -> bool {
        self.0[slot.index() / 8] & 1 << (slot.index() % 8) != 0
    }

    /// Says whether the slot is new.
    pub fn insert(&mut self, slot: Slot) -> bool {
        let is_new = !self.contains(slot);
        Arc::make_mut(&mut self.0)[slot.index() / 8] |= 1 << (slot.index() % 8);
        is_new
    }

    pub fn remove(&mut self, slot: Slot) {
        Arc::make_mut(&mut self.0)[slot.index() / 8] &= !(1 << (slot.index() % 8));
    }

    pub fn with(&self, other: &Self) -> Self {
        self.combine(other, |own, other| own | other)
    }

    pub fn without(&self, other: &Self) -> Self {
        self.combine(other, |own, other| own & !other)
    }

    pub fn shared_with(&self, other: &Self) -> Self {
        self.combine(other, |own, other| own & other)
    }

    /// In ascending order.
    pub fn iter(&self) -> impl Iterator<Item = Slot> + use<> {
        self.ranges().into_iter().flat_map(|(first, last)| first..=last).filter_map(Slot::new)
    }

    /// The first and last slot of each run, in order.
    pub fn ranges(&self) -> Vec<(usize, usize)> {
        let mut ranges: Vec<(usize, usize)> = Vec::new();
        for (index, mut word) in self.words().enumerate() {
            while word != 0 {
                let skipped = word.trailing_zeros();
                let end = skipped + (word >> skipped).trailing_ones();
                word &= u128::MAX.checked_shl(end).unwrap_or(0);
                let (first, last) =
                    (index * 128 + skipped as usize, index * 128 + end as usize - 1);
                match ranges.last_mut() {
                    Some(run) if run.1 + 1 == first => run.1 = last,
                    _ => ranges.push((first, last)),
                }
            }
        }
        ranges
    }

    fn words(&self) -> impl Iterator<Item = u128> {
        self.0.as_chunks().0.iter().map(|word| u128::from_le_bytes(*word))
    }

    fn combine(&self, other: &Self, rule: fn(u128, u128) -> u128) -> Self {
        let mut bitmap = *self.0;
        for (own, other) in bitmap.as_chunks_mut().0.iter_mut().zip(other.words()) {
            *own = rule(u128::from_le_bytes(*own), other).to_le_bytes();
        }
        Self::from_bitmap(bitmap)
    }
}

impl Default for SlotSet {
    fn default() -> Self {
        EMPTY.clone()
    }
}

impl FromIterator<Slot> for SlotSet {
    fn from_iter<I: IntoIterator<Item = Slot>>(slots: I) -> Self {
        let mut bitmap = [0; BITMAP_BYTES];
        slots.into_iter().for_each(|slot| bitmap[slot.index() / 8] |= 1 << (slot.index() % 8));
        Self::from_bitmap(bitmap)
    }
}

impl fmt::Debug for SlotSet {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{:?}", self.ranges())
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use proptest::prelude::*;

    use super::*;

    fn slots() -> impl Strategy<Value = BTreeSet<usize>> {
        let run = (0..SLOT_COUNT + 100, 1..300usize)
            .prop_map(|(end, len)| end.saturating_sub(len)..end.min(SLOT_COUNT));
        proptest::collection::vec(run, 0..30).prop_map(|runs| runs.into_iter().flatten().collect())
    }

    proptest! {
        #![proptest_config(crate::base::seeded::cases(24))]

        #[test]
        fn it_agrees_with_a_plain_set(left in slots(), right in slots()) {
            let set = |plain: &BTreeSet<_>| plain.iter().filter_map(|&at| Slot::new(at)).collect();
            let plain = |set: SlotSet| set.iter().map(Slot::index).collect::<BTreeSet<_>>();
            let (one, other): (SlotSet, SlotSet) = (set(&left), set(&right));
            assert_eq!((one.len(), one.is_empty()), (left.len(), left.is_empty()));
            assert_eq!(plain(one.with(&other)), &left | &right);
            assert_eq!(plain(one.without(&other)), &left - &right);
            assert_eq!(plain(one.shared_with(&other)), &left & &right);
            assert!(one.ranges().windows(2).all(|runs| runs[0].1 + 1 < runs[1].0));
        }
    }
}
