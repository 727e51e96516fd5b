//! The keys of each slot, for a cluster node.
//!
//! A slot has a bag of its keys' *fingerprints*, the leading 32 bits of their hashes. The key table
//! is sorted by hash, so a fingerprint leads straight to its key. The index thus points at no entry,
//! and needs no care when one is replaced, moved or compacted. The table's order does not depend on
//! slots either, so a hash tag with millions of keys leaves it as even as ever.

use super::Keyspace;
use super::place::Place;
use super::shard::Database;
use crate::base::memory::{Debris, vector_bytes};
use crate::base::slot::{SLOT_COUNT, Slot};
use crate::collections::bag::Bag;
use crate::collections::table::Element;

const PAGE_SLOTS: usize = 64;

pub struct SlotIndex {
    /// By `Slot::scattered`, in which a shard's slots lie together. Unused pages are empty.
    pages: Vec<Vec<Bag>>,
    bytes: usize,
}

impl Default for SlotIndex {
    fn default() -> Self {
        let pages: Vec<_> = (0..SLOT_COUNT / PAGE_SLOTS).map(|_| Vec::new()).collect();
        Self { bytes: size_of::<Self>() + vector_bytes(&pages), pages }
    }
}

impl SlotIndex {
    pub fn into_debris(self) -> Debris {
        Box::new(self.pages.into_iter().flatten().flat_map(Bag::into_steps))
    }

    fn bag(&self, slot: Slot) -> Option<&Bag> {
        self.pages[slot.scattered() / PAGE_SLOTS].get(slot.scattered() % PAGE_SLOTS)
    }

    fn change(&mut self, slot: Slot, change: impl FnOnce(&mut Bag)) {
        let page = &mut self.pages[slot.scattered() / PAGE_SLOTS];
        if page.is_empty() {
            page.resize_with(PAGE_SLOTS, Bag::default);
            self.bytes += vector_bytes(page);
        }
        let bag = &mut page[slot.scattered() % PAGE_SLOTS];
        self.bytes -= bag.heap_bytes();
        change(bag);
        self.bytes += bag.heap_bytes();
    }
}

impl Database {
    pub(super) fn slot_index_bytes(&self) -> usize {
        self.slot_index.as_ref().map_or(0, |index| index.bytes)
    }

    fn bag(&self, slot: Slot) -> Option<&Bag> {
        self.slot_index.as_ref()?.bag(slot)
    }
}

impl Place<'_> {
    /// Lets `change` add the key to its slot's bag, or take it out.
    #[inline(never)]
    pub(super) fn index_key(&mut self, key: &[u8], change: fn(&mut Bag, u32)) {
        let database = &mut self.shard.databases[self.database.index()];
        let (before, fingerprint) = (database.slot_index_bytes(), database.table.fingerprint(key));
        let index = database.slot_index.get_or_insert_default();
        index.change(Slot::of(key), |bag| change(bag, fingerprint));
        let after = index.bytes;
        self.account(before, after);
    }
}

impl Keyspace {
    /// The slot's shard is held. Keys that have expired and are not yet removed count, as in Redis.
    pub fn count_keys_in_slot(&self, slot: Slot) -> usize {
        self.database_of_slot(slot).bag(slot).map_or(0, Bag::len)
    }

    /// As many as `count_keys_in_slot` says, in no particular order.
    pub fn keys_in_slot(&self, slot: Slot) -> impl Iterator<Item = &[u8]> {
        let database = self.database_of_slot(slot);
        let fingerprints = database.bag(slot).into_iter().flat_map(Bag::distinct);
        let entries = fingerprints.flat_map(|print| database.table.with_fingerprint(print));
        entries.map(Element::key).filter(move |key| Slot::of(key) == slot)
    }

    fn database_of_slot(&self, slot: Slot) -> &Database {
        let index = self.held_index_of_shard(self.shards.slots.shard_of_slot(slot));
        &self.held[index].databases[self.database.index()]
    }
}
