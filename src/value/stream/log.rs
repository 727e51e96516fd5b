//! A stream's entries and the counters that describe them.

use std::collections::BTreeMap;

use thiserror::Error;

use super::node::{ItemBuffer, Node};
use super::{Entry, StreamId, tree};
use crate::collections::packed_list::{Item, PackedList};

/// `stream-node-max-entries` and `stream-node-max-bytes`. Zero means no limit.
#[derive(Clone, Copy, Debug)]
pub struct StreamLimits {
    pub node_entries: usize,
    pub node_bytes: usize,
}

/// How a new entry gets its id.
#[derive(Clone, Copy, Debug)]
pub enum NewId {
    /// `*`: from the time, in milliseconds, or just after the last id if that is later.
    Clock(u64),
    /// `5-*`: the next free sequence number of this millisecond.
    Within(u64),
    Exact(StreamId),
}

/// Each message is Redis's, without the leading `ERR`.
#[derive(Clone, Copy, Debug, Error, PartialEq, Eq)]
pub enum AddError {
    #[error("The ID specified in XADD must be greater than 0-0")]
    Zero,
    #[error("The stream has exhausted the last possible ID, unable to add more items")]
    Exhausted,
    #[error("The ID specified in XADD is equal or smaller than the target stream top item")]
    NotIncreasing,
    #[error("Elements are too large to be stored")]
    TooLarge,
}

/// Each message is Redis's, without the leading `ERR`.
#[derive(Clone, Copy, Debug, Error, PartialEq, Eq)]
pub enum SetIdError {
    #[error("The ID specified in XSETID is smaller than the provided max_deleted_entry_id")]
    BelowGivenMaxDeleted,
    #[error("The ID specified in XSETID is smaller than current max_deleted_entry_id")]
    BelowMaxDeleted,
    #[error("The ID specified in XSETID is smaller than the target stream top item")]
    BelowLastEntry,
    #[error("The entries_added specified in XSETID is smaller than the target stream length")]
    TooFewAdded,
}

/// Ids only rise from one record to the next, and none is above `last_id`.
#[derive(Clone, Default)]
pub struct Log {
    /// By base id.
    pub nodes: BTreeMap<StreamId, Node>,
    /// The heap that the nodes own.
    pub node_bytes: usize,
    pub len: usize,
    pub first_id: StreamId,
    pub last_id: StreamId,
    pub max_deleted_id: StreamId,
    pub entries_added: u64,
}

impl Default for StreamLimits {
    fn default() -> Self {
        StreamLimits { node_entries: 100, node_bytes: 4096 }
    }
}

impl StreamLimits {
    /// Whether `node` takes one more entry, whose names and values come to `text_bytes`.
    fn has_room(self, node: &Node, text_bytes: usize) -> bool {
        let most_bytes = match self.node_bytes {
            0 => PackedList::MAX_BYTES,
            bytes => bytes.min(PackedList::MAX_BYTES),
        };
        node.list().byte_size() + text_bytes < most_bytes
            && (self.node_entries == 0 || node.live() + node.deleted() < self.node_entries)
    }
}

impl Log {
    pub fn heap_bytes(&self) -> usize {
        self.node_bytes + tree::heap_bytes(&self.nodes)
    }

    pub fn get(&self, id: StreamId) -> Option<Entry<'_>> {
        let (base, node) = self.nodes.range(..=id).next_back()?;
        node.records(*base).find_live(id).map(|record| record.entry)
    }

    pub fn range(
        &self,
        start: StreamId,
        end: StreamId,
    ) -> impl DoubleEndedIterator<Item = Entry<'_>> + Clone {
        let first = self.nodes.range(..=start).next_back().map_or(start, |(base, _)| *base);
        self.nodes
            .range(first.min(end)..=end)
            .flat_map(move |(base, node)| node.records(*base).within(start, end))
            .filter_map(|record| record.is_live().then_some(record.entry))
    }

    pub fn after(&self, id: StreamId) -> impl Iterator<Item = Entry<'_>> + Clone {
        let start = id.successor().filter(|start| *start <= self.last_id);
        start.into_iter().flat_map(|start| self.range(start, StreamId::MAX))
    }

    pub fn add<'a>(
        &mut self,
        id: NewId,
        fields: impl IntoIterator<Item = (&'a [u8], &'a [u8])>,
        limits: StreamLimits,
    ) -> Result<StreamId, AddError> {
        let id = self.choose_id(id)?;
        let (mut items, mut text_bytes) = (ItemBuffer::new(), 0);
        for (name, value) in fields {
            text_bytes += name.len() + value.len();
            items.extend_from_slice(&[Item::Bytes(name), Item::Bytes(value)]);
        }
        // Empty strings have no text but do take room, so their number is bounded too.
        if text_bytes > PackedList::MAX_BYTES || items.len() > PackedList::MAX_BYTES / 16 {
            return Err(AddError::TooLarge);
        }
        let last = self.nodes.last_entry().filter(|last| limits.has_room(last.get(), text_bytes));
        let (base, old_bytes, node) = match last {
            Some(last) => (*last.key(), last.get().heap_bytes(), last.into_mut()),
            None => (id, 0, self.nodes.entry(id).or_insert_with(|| Node::new(&items))),
        };
        node.append(base, id, &items);
        self.node_bytes = self.node_bytes + node.heap_bytes() - old_bytes;
        if self.len == 0 {
            self.first_id = id;
        }
        self.len += 1;
        self.entries_added += 1;
        self.last_id = id;
        Ok(id)
    }

    pub fn delete(&mut self, id: StreamId) -> bool {
        let Some((&base, _)) = self.nodes.range(..=id).next_back() else { return false };
        if !self.edit_node(base, |node| node.delete(base, id)) {
            return false;
        }
        if self.nodes[&base].live() == 0 {
            self.remove_node(base);
        }
        self.max_deleted_id = self.max_deleted_id.max(id);
        if id == self.first_id {
            self.find_first_id();
        }
        true
    }

    pub fn set_last_id(
        &mut self,
        id: StreamId,
        entries_added: Option<u64>,
        max_deleted_id: Option<StreamId>,
    ) -> Result<(), SetIdError> {
        if max_deleted_id.is_some_and(|deleted| id < deleted) {
            return Err(SetIdError::BelowGivenMaxDeleted);
        } else if id < self.max_deleted_id {
            return Err(SetIdError::BelowMaxDeleted);
        }
        self.rewind_last_id(id, entries_added, max_deleted_id)
    }

    pub fn rewind_last_id(
        &mut self,
        id: StreamId,
        entries_added: Option<u64>,
        max_deleted_id: Option<StreamId>,
    ) -> Result<(), SetIdError> {
        if self.after(id).next().is_some() {
            return Err(SetIdError::BelowLastEntry);
        } else if entries_added.is_some_and(|added| added < self.len as u64) {
            return Err(SetIdError::TooFewAdded);
        }
        if let Some(next) = id.successor() {
            self.forget_from(next);
        }
        self.last_id = id;
        self.entries_added = entries_added.unwrap_or(self.entries_added);
        self.max_deleted_id =
            max_deleted_id.filter(|id| *id != StreamId::MIN).unwrap_or(self.max_deleted_id);
        Ok(())
    }

    /// Changes the node at `base`, which exists, keeping the totals true.
    pub fn edit_node<R>(&mut self, base: StreamId, change: impl FnOnce(&mut Node) -> R) -> R {
        let node = self.nodes.get_mut(&base).expect("the base is a node's");
        let (old_live, old_bytes) = (node.live(), node.heap_bytes());
        let result = change(node);
        self.len = self.len + node.live() - old_live;
        self.node_bytes = self.node_bytes + node.heap_bytes() - old_bytes;
        result
    }

    pub fn remove_node(&mut self, base: StreamId) {
        if let Some(node) = tree::remove(&mut self.nodes, &base) {
            self.len -= node.live();
            self.node_bytes -= node.heap_bytes();
        }
    }

    pub fn find_first_id(&mut self) {
        let records = self.nodes.iter().flat_map(|(base, node)| node.records(*base));
        let mut live = records.filter(|record| record.is_live());
        self.first_id = live.next().map_or(StreamId::MIN, |record| record.entry.id);
    }

    fn choose_id(&self, id: NewId) -> Result<StreamId, AddError> {
        if matches!(id, NewId::Exact(StreamId::MIN)) {
            return Err(AddError::Zero);
        }
        let least = self.last_id.successor().ok_or(AddError::Exhausted)?;
        match id {
            NewId::Clock(now) => Ok(least.max(StreamId::new(now, 0))),
            NewId::Within(milliseconds) if milliseconds >= least.milliseconds => {
                Ok(least.max(StreamId::new(milliseconds, 0)))
            }
            NewId::Exact(id) if id >= least => Ok(id),
            _ => Err(AddError::NotIncreasing),
        }
    }

    /// Drops the deleted records from `id` on, so that their ids can be used again in order.
    fn forget_from(&mut self, id: StreamId) {
        while let Some((&base, _)) = self.nodes.last_key_value() {
            if base < id {
                return self.edit_node(base, |node| node.forget_from(base, id));
            }
            self.remove_node(base);
        }
    }
}
