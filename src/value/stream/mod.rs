//! The stream type: entries in order of id, and the consumer groups that read them.
//!
//! Times are Unix milliseconds, and are always passed in.

mod group;
mod group_mut;
mod id;
mod log;
mod node;
mod progress;
mod reader;
mod record;
mod restore;
#[cfg(test)]
mod tests;
mod tree;
mod trim;

use std::collections::BTreeMap;

pub use group::{Consumer, Group, Pending};
pub use group_mut::GroupMut;
pub use id::StreamId;
use log::Log;
pub use log::{AddError, NewId, SetIdError, StreamLimits};
pub use progress::Progress;
pub use reader::{Claim, Claimed, Reader};
pub use record::{Entry, Fields};
pub use restore::Counters;
pub use trim::{Keep, Precision};

use crate::base::memory::{Debris, allocation_size};
use crate::collections::packed_list::PackedList;

/// Unlike the other types, a stream with no entries is still a value, with a last id and groups.
#[derive(Clone, Default)]
pub struct Stream(Box<Parts>);

#[derive(Clone, Default)]
struct Parts {
    log: Log,
    groups: BTreeMap<Box<[u8]>, Box<Group>>,
    /// The heap that the groups and their names own.
    group_bytes: usize,
}

const _: () = assert!(size_of::<Stream>() == 8);

/// The nodes, pending entries and consumers that one step of freeing takes.
const DEBRIS_STEP: usize = 256;

impl Stream {
    pub fn len(&self) -> usize {
        self.0.log.len
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn encoding(&self) -> &'static str {
        "stream"
    }

    /// Exact but for the B-trees' own nodes, which are reckoned from their lengths.
    pub fn heap_bytes(&self) -> usize {
        let Parts { log, groups, group_bytes } = &*self.0;
        allocation_size(size_of::<Parts>())
            + log.heap_bytes()
            + tree::heap_bytes(groups)
            + group_bytes
    }

    /// The first entry's id, or 0-0 if there is none.
    pub fn first_id(&self) -> StreamId {
        self.0.log.first_id
    }

    /// The id that a new entry must exceed. Its own entry may be gone.
    pub fn last_id(&self) -> StreamId {
        self.0.log.last_id
    }

    /// The greatest id that `delete` has removed. Trimming does not count.
    pub fn max_deleted_id(&self) -> StreamId {
        self.0.log.max_deleted_id
    }

    pub fn entries_added(&self) -> u64 {
        self.0.log.entries_added
    }

    /// The listpacks that hold the entries, each with the id that its own are relative to.
    pub fn nodes(&self) -> impl ExactSizeIterator<Item = (StreamId, &PackedList)> {
        self.0.log.nodes.iter().map(|(base, node)| (*base, node.list()))
    }

    /// About how many tree nodes index those listpacks.
    pub fn index_node_count(&self) -> usize {
        tree::node_count(&self.0.log.nodes).max(1)
    }

    pub fn get(&self, id: StreamId) -> Option<Entry<'_>> {
        self.0.log.get(id)
    }

    /// The entries from `start` to `end`, inclusive.
    pub fn range(
        &self,
        start: StreamId,
        end: StreamId,
    ) -> impl DoubleEndedIterator<Item = Entry<'_>> + Clone {
        self.0.log.range(start, end)
    }

    /// The entries with ids above `id`.
    pub fn after(&self, id: StreamId) -> impl Iterator<Item = Entry<'_>> + Clone {
        self.0.log.after(id)
    }

    /// Appends an entry of names and values. An error changes nothing.
    pub fn add<'a>(
        &mut self,
        id: NewId,
        fields: impl IntoIterator<Item = (&'a [u8], &'a [u8])>,
        limits: StreamLimits,
    ) -> Result<StreamId, AddError> {
        self.0.log.add(id, fields, limits)
    }

    /// Says whether there was such an entry. It stays pending wherever it was.
    pub fn delete(&mut self, id: StreamId) -> bool {
        self.0.log.delete(id)
    }

    /// Says how many entries went, and gives their remains if those are too many to free at once.
    pub fn trim(&mut self, keep: Keep, precision: Precision) -> (usize, Option<Debris>) {
        self.0.log.trim(keep, precision)
    }

    /// Overwrites the counters, as XSETID does. A `max_deleted_id` of 0-0 counts as none given.
    pub fn set_last_id(
        &mut self,
        id: StreamId,
        entries_added: Option<u64>,
        max_deleted_id: Option<StreamId>,
    ) -> Result<(), SetIdError> {
        self.0.log.set_last_id(id, entries_added, max_deleted_id)
    }

    /// The same, but it may go back behind a deleted entry, as Redis 7.0 lets it.
    pub fn rewind_last_id(
        &mut self,
        id: StreamId,
        entries_added: Option<u64>,
        max_deleted_id: Option<StreamId>,
    ) -> Result<(), SetIdError> {
        self.0.log.rewind_last_id(id, entries_added, max_deleted_id)
    }

    /// In order of name.
    pub fn groups(&self) -> impl ExactSizeIterator<Item = (&[u8], &Group)> {
        self.0.groups.iter().map(|(name, group)| (&**name, &**group))
    }

    pub fn group(&self, name: &[u8]) -> Option<&Group> {
        self.0.groups.get(name).map(Box::as_ref)
    }

    pub fn group_mut(&mut self, name: &[u8]) -> Option<GroupMut<'_>> {
        let Parts { log, groups, group_bytes } = &mut *self.0;
        Some(GroupMut::new(groups.get_mut(name)?, log, group_bytes))
    }

    /// How many entries `group` has yet to be given, if that can be known.
    pub fn lag(&self, group: &Group) -> Option<i64> {
        group.progress().lag(&self.0.log)
    }

    /// The progress of a group of which only the last delivered id is known.
    pub fn progress_at(&self, last_delivered: StreamId) -> Progress {
        Progress::estimate(&self.0.log, last_delivered)
    }

    /// Says whether the name was free.
    pub fn create_group(&mut self, name: &[u8], progress: Progress) -> bool {
        if self.0.groups.contains_key(name) {
            return false;
        }
        let mut group = Box::<Group>::default();
        group.progress = progress;
        self.0.group_bytes += allocation_size(name.len()) + group.heap_bytes();
        self.0.groups.insert(name.into(), group);
        true
    }

    /// Gives the remains of the group, if there was one. Dropping them frees them at once.
    pub fn destroy_group(&mut self, name: &[u8]) -> Option<Debris> {
        let group = tree::remove(&mut self.0.groups, name)?;
        self.0.group_bytes -= allocation_size(name.len()) + group.heap_bytes();
        Some(in_steps(group.into_pieces()))
    }

    pub fn into_debris(self) -> Debris {
        let Parts { log, groups, .. } = *self.0;
        let groups = groups.into_values().flat_map(|group| group.into_pieces().chain([()]));
        in_steps(log.nodes.into_values().map(drop).chain(groups))
    }
}

fn in_steps(mut pieces: impl Iterator<Item = ()> + Send + 'static) -> Debris {
    Box::new(std::iter::from_fn(move || pieces.by_ref().take(DEBRIS_STEP).last()))
}
