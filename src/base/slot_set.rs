//! A set of hash slots.

use super::slot::{SLOT_COUNT, Slot};

/// One bit a slot, in the order that the cluster's bus sends them.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SlotSet(pub [u8; SLOT_COUNT / 8]);

impl Default for SlotSet {
    fn default() -> Self {
        Self([0; SLOT_COUNT / 8])
    }
}

impl SlotSet {
    #[inline]
    pub fn contains(&self, slot: Slot) -> bool {
        self.0[slot.index() / 8] & 1 << (slot.index() % 8) != 0
    }

    pub fn insert(&mut self, slot: Slot) {
        self.0[slot.index() / 8] |= 1 << (slot.index() % 8);
    }

    pub fn remove(&mut self, slot: Slot) {
        self.0[slot.index() / 8] &= !(1 << (slot.index() % 8));
    }

    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }

    /// In ascending order.
    pub fn iter(&self) -> impl Iterator<Item = Slot> {
        let filled = self.0.iter().enumerate().filter(|(_, byte)| **byte != 0);
        let slots = filled.flat_map(|(index, _)| index * 8..index * 8 + 8).filter_map(Slot::new);
        slots.filter(|&slot| self.contains(slot))
    }
}

impl FromIterator<Slot> for SlotSet {
    fn from_iter<I: IntoIterator<Item = Slot>>(slots: I) -> Self {
        let mut set = Self::default();
        slots.into_iter().for_each(|slot| set.insert(slot));
        set
    }
}
