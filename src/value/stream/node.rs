//! Changing a node: a run of consecutive entries in the layout that `record` describes.

use smallvec::SmallVec;

use super::StreamId;
use super::record::{DELETED, Records, SHARED_NAMES, integer};
use crate::collections::packed_list::{Item, PackedList, Position};

/// The items of one entry, on the stack unless it is a wide one.
pub type ItemBuffer<'a> = SmallVec<[Item<'a>; 24]>;

/// Its methods take the node's base id, which the owner keeps as the node's key.
#[derive(Clone)]
pub struct Node {
    list: PackedList,
    /// Copies of what the list says, so that a long trim need not load every list that it removes.
    live: u32,
    heap_bytes: u32,
}

impl Node {
    /// A node for entries with the names in `fields`, which alternate with values.
    pub fn new(fields: &[Item<'_>]) -> Node {
        let counts = [0, 0, fields.len() as i64 / 2].map(Item::Integer);
        let names = fields.iter().step_by(2).copied();
        let header: ItemBuffer = counts.into_iter().chain(names).chain([0.into()]).collect();
        let mut list = PackedList::new();
        list.insert_many(Position::START, &header);
        Node { live: 0, heap_bytes: list.heap_bytes() as u32, list }
    }

    /// `list` has a node's layout, with `live` entries.
    pub fn from_list(list: PackedList, live: usize) -> Node {
        Node { live: live as u32, heap_bytes: list.heap_bytes() as u32, list }
    }

    /// A node of just the live entries, if there are any, and its base.
    pub fn without_deleted(&self, base: StreamId) -> Option<(StreamId, Node)> {
        let mut records = self.records(base).peekable();
        let header = self.list.iter_between(Position::START, records.peek()?.position);
        let (mut list, mut first) = (PackedList::new(), None);
        header.for_each(|item| list.push_back(item));
        while let Some(record) = records.next() {
            let (id, end) = (record.entry.id, records.peek().map(|next| next.position));
            if record.is_live() {
                let base = *first.get_or_insert(id);
                list.push_back(record.flags);
                list.push_back(id.milliseconds.wrapping_sub(base.milliseconds) as i64);
                list.push_back(id.sequence.wrapping_sub(base.sequence) as i64);
                let items = self.list.iter_between(record.position, end.unwrap_or(self.list.end()));
                items.skip(3).for_each(|item| list.push_back(item));
            }
        }
        let mut node = Node::from_list(list, self.live());
        node.set_counts(self.live(), 0);
        Some((first?, node))
    }

    pub fn list(&self) -> &PackedList {
        &self.list
    }

    pub fn live(&self) -> usize {
        self.live as usize
    }

    pub fn heap_bytes(&self) -> usize {
        self.heap_bytes as usize
    }

    pub fn deleted(&self) -> usize {
        integer(self.list.iter().nth(1)) as usize
    }

    pub fn records(&self, base: StreamId) -> Records<'_> {
        Records::new(&self.list, base)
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
        self.list.insert_many(self.list.end(), &items);
        self.set_live(self.live() + 1);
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
        self.list.remove(position, usize::MAX);
        self.set_counts(self.live(), deleted);
    }

    /// Flags always take one byte, so setting one leaves the other positions valid.
    fn flag_deleted(&mut self, positions: &[Position]) {
        for &position in positions {
            self.list.replace(position, integer(Some(self.list.get(position))) | DELETED);
        }
        self.set_counts(self.live() - positions.len(), self.deleted() + positions.len());
    }

    fn set_counts(&mut self, live: usize, deleted: usize) {
        self.list.replace(self.list.after(Position::START), deleted as i64);
        self.set_live(live);
    }

    /// Every change ends here.
    fn set_live(&mut self, live: usize) {
        self.list.replace(Position::START, live as i64);
        (self.live, self.heap_bytes) = (live as u32, self.list.heap_bytes() as u32);
    }
}
