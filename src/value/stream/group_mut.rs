//! Changing a consumer group in place.

use std::ops::Deref;

use super::log::Log;
use super::{Group, Pending, Progress, Reader, StreamId};

/// A group borrowed from its stream, whose memory total it settles when it is dropped.
pub struct GroupMut<'a> {
    group: &'a mut Group,
    log: &'a Log,
    /// Of all the stream's groups. It leaves this one out while the borrow lasts.
    total_bytes: &'a mut usize,
}

impl<'a> GroupMut<'a> {
    pub(super) fn new(group: &'a mut Group, log: &'a Log, total_bytes: &'a mut usize) -> Self {
        *total_bytes -= group.heap_bytes();
        GroupMut { group, log, total_bytes }
    }

    pub fn set_progress(&mut self, progress: Progress) {
        self.group.progress = progress;
    }

    /// Moves the last delivered id up to `id`, as `LASTID` does, and says whether it was lower.
    pub fn raise_last_delivered(&mut self, id: StreamId) -> bool {
        let last = &mut self.group.progress.last_delivered;
        std::mem::replace(last, id.max(*last)) < id
    }

    /// Says whether `id` was pending.
    pub fn acknowledge(&mut self, id: StreamId) -> bool {
        self.group.release(id).is_some()
    }

    /// Says whether the consumer is new. An existing one is left as it is.
    pub fn create_consumer(&mut self, name: &[u8], now: i64) -> bool {
        self.group.enrol(name, now).1
    }

    /// Adds a consumer as it was stored, with the id, delivery time and count of each entry that it
    /// owns, which no other does. Says whether the name was free.
    pub fn restore_consumer(
        &mut self,
        name: &[u8],
        seen_at: i64,
        active_at: Option<i64>,
        pending: impl IntoIterator<Item = (StreamId, i64, u64)>,
    ) -> bool {
        let (owner, true) = self.group.enrol(name, seen_at) else { return false };
        for (id, delivered_at, deliveries) in pending {
            let pending = Pending { owner: owner.clone(), delivered_at, deliveries };
            self.group.assign(id, pending, seen_at);
        }
        self.group.edit_consumer(name, |consumer| consumer.active_at = active_at);
        true
    }

    /// Says how many pending entries went with the consumer, if there was one.
    pub fn delete_consumer(&mut self, name: &[u8]) -> Option<usize> {
        self.group.expel(name)
    }

    /// Acts as the consumer `name`, which is created if need be, and is marked as seen.
    pub fn reader(&mut self, name: &[u8], now: i64) -> Reader<'_> {
        Reader::new(self.group, self.log, name, now)
    }
}

impl Deref for GroupMut<'_> {
    type Target = Group;

    fn deref(&self) -> &Group {
        self.group
    }
}

impl Drop for GroupMut<'_> {
    fn drop(&mut self) {
        *self.total_bytes += self.group.heap_bytes();
    }
}
