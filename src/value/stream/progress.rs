//! How far a consumer group has read, and how far it lags.
//!
//! Number every entry ever added from one. A group's `entries_read` is the number of the last entry
//! delivered to it, and its lag is `entries_added` less that. Counting deliveries keeps the number
//! true only while no entry ahead of the group has been deleted. Otherwise it can be worked out only
//! at the stream's two ends, and anywhere else it is unknown.

use std::cmp::Ordering;

use super::StreamId;
use super::log::Log;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Progress {
    pub last_delivered: StreamId,
    pub entries_read: Option<u64>,
}

impl Progress {
    pub(super) fn estimate(log: &Log, last_delivered: StreamId) -> Self {
        let entries_read =
            if log.entries_added == 0 { Some(0) } else { number_of(log, last_delivered) };
        Progress { last_delivered, entries_read }
    }

    /// Negative if a client claimed to have read more than was added.
    pub(super) fn lag(self, log: &Log) -> Option<i64> {
        if log.entries_added == 0 {
            return Some(0);
        }
        let counted = self.entries_read.filter(|_| !has_gap_from(log, self.last_delivered));
        let read = counted.or_else(|| number_of(log, self.last_delivered))?;
        Some(log.entries_added.wrapping_sub(read) as i64)
    }

    /// Records the delivery of `id`, the next entry after `last_delivered`.
    pub(super) fn advance(&mut self, log: &Log, id: StreamId) {
        let counted = self.entries_read.filter(|_| !has_gap_from(log, id));
        self.entries_read = counted.map(|read| read + 1).or_else(|| number_of(log, id));
        self.last_delivered = id;
    }
}

/// Whether an entry at or after `id` may have been deleted from among those that remain.
fn has_gap_from(log: &Log, id: StreamId) -> bool {
    log.len > 0 && log.max_deleted_id >= log.first_id.max(id)
}

/// How many entries were ever added up to and including `id`, if that can be known.
fn number_of(log: &Log, id: StreamId) -> Option<u64> {
    if id == log.last_id || (log.len == 0 && id < log.last_id) {
        return Some(log.entries_added);
    }
    if id > log.last_id || has_gap_from(log, StreamId::MIN) {
        return None;
    }
    let gone = log.entries_added - log.len as u64;
    match id.cmp(&log.first_id) {
        Ordering::Less => Some(gone),
        Ordering::Equal => Some(gone + 1),
        Ordering::Greater => None,
    }
}
