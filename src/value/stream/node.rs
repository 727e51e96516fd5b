//! Changing a node: a run of consecutive entries in the layout that `record` describes.

use smallvec::SmallVec;

use super::StreamId;
use super::record::{DELETED, Records, SHARED_NAMES, integer};
use crate::collections::packed_list::{Item, PackedList, Position};

/// The items of one entry, on the stack unless it is a wide one.
pub type ItemBuffer<'a> = SmallVec<[Item<'a>; 24]>;

/// Its methods take the node's base id, which the owner keeps as the node's key.
#[derive(Clone)]
pub struct Node(PackedList);

impl Node {
    /// A node for entries with the names in `fields`, which alternate with values.
    pub fn new(fields: &[Item<'_>]) -> Node {
        let counts = [0, 0, fields.len() as i64 / 2].map(Item::Integer);
        let names = fields.iter().step_by(2).copied();
        let header: ItemBuffer = counts.into_iter().chain(names).chain([0.into()]).collect();
        let mut list = PackedList::new();
        list.insert_many(Position::START, &header);
        Node(list)
    }

    pub fn list(&self) -> &PackedList {
        &self.0
    }

    pub fn live(&self) -> usize {
        integer(self.0.iter().next()) as usize
    }

    pub fn deleted(&self) -> usize {
        integer(self.0.iter().nth(1)) as usize
    }

    pub fn records(&self, base: StreamId) -> Records<'_> {
        Records::new(&self.0, base)
    }

    pub fn append(&mut self, base: StreamId, id: StreamId, fields: &[Item<'_>]) {
        let shared = self.records(base).has_names_of(fields);
        let mut items = ItemBuffer::new();
        items.extend_from_slice(&[
            Item::Integer(if shared { SHARED_NAMES } else { 0 }),
            Item::Integer(id.milliseconds.wrapping_sub(base.milliseconds) as i64),
            Item::Integer(id.sequence.wrapping_sub(base.sequence) as i64),
        ]);
        if shared {
            items.extend(fields.iter().skip(1).step_by(2).copied());
        } else {
            items.push(Item::Integer(fields.len() as i64 / 2));
            items.extend_from_slice(fields);
        }
        items.push(Item::Integer(items.len() as i64));
        self.0.insert_many(self.0.end(), &items);
        self.0.replace(Position::START, self.live() as i64 + 1);
    }

    /// Flags the entry `id` as deleted, and says whether it was there.
    pub fn delete(&mut self, base: StreamId, id: StreamId) -> bool {
        let found = self.records(base).find_live(id).map(|record| record.position);
        found.inspect(|position| self.flag_deleted(&[*position])).is_some()
    }

    /// Flags as deleted up to `count` of the first entries, stopping at `floor`. Says how many.
    pub fn delete_first(&mut self, base: StreamId, count: usize, floor: StreamId) -> usize {
        let live = self.records(base).filter(|record| record.is_live());
        let doomed = live.take(count).take_while(|record| record.entry.id < floor);
        let positions: SmallVec<[Position; 8]> = doomed.map(|record| record.position).collect();
        self.flag_deleted(&positions);
        positions.len()
    }

    /// Cuts off the records from `id` on, all of which are deleted.
    pub fn forget_from(&mut self, base: StreamId, id: StreamId) {
        let records = self.records(base);
        let position = records.seek(id);
        let deleted = self.deleted() - records.within(id, StreamId::MAX).count();
        self.0.remove(position, usize::MAX);
        self.set_counts(self.live(), deleted);
    }

    /// Flags always take one byte, so setting one leaves the other positions valid.
    fn flag_deleted(&mut self, positions: &[Position]) {
        for &position in positions {
            self.0.replace(position, integer(Some(self.0.get(position))) | DELETED);
        }
        self.set_counts(self.live() - positions.len(), self.deleted() + positions.len());
    }

    fn set_counts(&mut self, live: usize, deleted: usize) {
        self.0.replace(Position::START, live as i64);
        self.0.replace(self.0.after(Position::START), deleted as i64);
    }
}
