//! One segment: linear probing with the elements kept in tag order.
//!
//! A tag's *home* is its share of the way along the slots. Every element lies at or after its
//! home, with no empty slot between, and probing never wraps: the last few slots are nobody's home.

use super::{Element, KeyHash, TAG_BITS};
use crate::base::memory::{allocation_size, prefetch};

const MIN_SLOTS: usize = 4;
/// Most elements lie within this many slots of their home.
const WINDOW: usize = 8;

#[derive(Clone)]
pub struct Segment<T> {
    pub slots: Box<[Option<T>]>,
    homes: u16,
    /// How many leading hash bits its elements share, and those bits.
    pub depth: u8,
    pub prefix: u32,
    pub len: u32,
    pub marked: u32,
}

impl<T: Element> Segment<T> {
    /// Lays out `elements`, which come in tag order.
    pub fn build(depth: u8, prefix: u32, elements: Vec<T>) -> Self {
        let mut capacity = Self::rounded(elements.len() * 6 / 5 + 2);
        let slack = capacity / 32 + 1;
        let homes = (capacity - slack).min(u16::MAX.into()) as u16;
        let place = |end: usize, element: &T| end.max(home(element.tag(), homes));
        let end = elements.iter().fold(0, |end, element| place(end, element) + 1);
        if end + slack / 4 > capacity {
            capacity = Self::rounded(end + slack);
        }
        let mut slots: Box<[Option<T>]> = std::iter::repeat_with(|| None).take(capacity).collect();
        let (len, mut marked, mut end) = (elements.len() as u32, 0, 0);
        for element in elements {
            let slot = place(end, &element);
            marked += u32::from(element.is_marked());
            slots[slot] = Some(element);
            end = slot + 1;
        }
        Self { slots, homes, depth, prefix, len, marked }
    }

    #[inline]
    pub fn heap_bytes(&self) -> usize {
        allocation_size(size_of_val(&*self.slots))
    }

    #[inline]
    pub fn tag_of(&self, hash: KeyHash) -> u16 {
        (hash.0 << self.depth >> (64 - TAG_BITS)) as u16
    }

    #[inline]
    pub fn at(&self, slot: usize) -> &T {
        self.slots[slot].as_ref().expect("a position that is still valid")
    }

    #[inline]
    pub fn at_mut(&mut self, slot: usize) -> &mut T {
        self.slots[slot].as_mut().expect("a position that is still valid")
    }

    /// The slot of the first element with this tag, or where one would go.
    #[inline(always)]
    pub fn lower_bound(&self, tag: u16) -> usize {
        let mut slot = home(tag, self.homes);
        while matches!(self.slots.get(slot), Some(Some(element)) if element.tag() < tag) {
            slot += 1;
        }
        slot
    }

    #[inline]
    pub fn find(&self, tag: u16, key: &[u8]) -> Option<usize> {
        let mut slot = self.lower_bound(tag);
        loop {
            let element = self.slots.get(slot)?.as_ref().filter(|element| element.tag() == tag)?;
            if element.key() == key {
                return Some(slot);
            }
            slot += 1;
        }
    }

    #[inline]
    pub fn prefetch_slots(&self, tag: u16) {
        let first = self.slots.as_ptr().wrapping_add(home(tag, self.homes));
        prefetch(first);
        prefetch(first.wrapping_add(WINDOW - 1));
    }

    #[inline]
    pub fn prefetch_element(&self, tag: u16) -> usize {
        let slot = self.lower_bound(tag);
        if let Some(Some(element)) = self.slots.get(slot) {
            element.prefetch();
        }
        slot
    }

    /// Returns the element's slot.
    pub fn insert(&mut self, element: T) -> usize {
        let tag = element.tag();
        self.len += 1;
        self.marked += u32::from(element.is_marked());
        let slot = self.lower_bound(tag);
        let mut carried = Some(element);
        for next in &mut self.slots[slot..] {
            carried = std::mem::replace(next, carried);
            if carried.is_none() {
                return slot;
            }
        }
        let mut elements = self.take_elements();
        elements.extend(carried);
        *self = Self::build(self.depth, self.prefix, elements);
        self.lower_bound(tag)
    }

    pub fn remove(&mut self, mut slot: usize) -> T {
        let element = self.slots[slot].take().expect("a position that is still valid");
        self.len -= 1;
        self.marked -= u32::from(element.is_marked());
        while let Some(Some(next)) = self.slots.get(slot + 1)
            && home(next.tag(), self.homes) <= slot
        {
            self.slots.swap(slot, slot + 1);
            slot += 1;
        }
        element
    }

    #[inline]
    pub fn is_crowded(&self) -> bool {
        self.len * 8 > u32::from(self.homes) * 7 && self.homes < u16::MAX
    }

    #[inline]
    pub fn is_sparse(&self) -> bool {
        self.len * 3 < u32::from(self.homes)
    }

    /// Fits the slots to the elements.
    pub fn resize(&mut self) {
        let elements = self.take_elements();
        *self = Self::build(self.depth, self.prefix, elements);
    }

    /// The elements in tag order. The segment is left to be rebuilt or dropped.
    pub fn take_elements(&mut self) -> Vec<T> {
        let mut elements = Vec::with_capacity(self.len as usize);
        elements.extend(self.slots.iter_mut().filter_map(Option::take));
        elements
    }

    /// At least `slots`, and as many more as the allocation has room for anyway.
    fn rounded(slots: usize) -> usize {
        allocation_size(slots.max(MIN_SLOTS) * size_of::<Option<T>>()) / size_of::<Option<T>>()
    }
}

#[inline]
fn home(tag: u16, homes: u16) -> usize {
    (usize::from(tag) * usize::from(homes)) >> TAG_BITS
}
