//! Entries as replies show them.

use crate::command::{Error, Result};
use crate::resp::Reply;
use crate::value::stream::{Entry, Fields, StreamId};

/// About what an entry's id and framing take in a reply.
pub const ENTRY_BYTES: usize = 32;

/// Counts what a write is about to send more than once.
///
/// A write's reply is never cut off, since the client would not learn what was done. A request
/// that names the same entries over and over could thus ask for any amount of memory, and is
/// refused before it changes anything.
pub struct Repeats {
    bytes: usize,
    limit: usize,
}

impl Repeats {
    pub fn up_to(limit: usize) -> Self {
        Self { bytes: 0, limit }
    }

    pub fn add_entry(&mut self, entry: Entry) -> Result {
        const PAIR_FRAMING_BYTES: usize = 12;
        let pairs = entry.fields.map(|(name, value)| name.text().len() + value.text().len());
        self.add_bytes(ENTRY_BYTES + pairs.map(|bytes| bytes + PAIR_FRAMING_BYTES).sum::<usize>())
    }

    pub fn add_bytes(&mut self, bytes: usize) -> Result {
        self.bytes += bytes;
        if self.bytes > self.limit {
            return Err(Error::reply_too_large(self.limit));
        }
        Ok(())
    }
}

/// Writes an array of the entries, and says how many they were.
pub fn write_entries<'a>(reply: &mut Reply, mut entries: impl Iterator<Item = Entry<'a>>) -> usize {
    let (array, mut count) = (reply.open_array(), 0);
    while !reply.has_overflowed()
        && let Some(entry) = entries.next()
    {
        write_entry(reply, entry.id, Some(entry.fields));
        count += 1;
    }
    reply.close_array(array, count);
    count
}

/// A pending entry that has been deleted has no fields.
#[inline]
pub fn write_entry(reply: &mut Reply, id: StreamId, fields: Option<Fields>) {
    reply.array(2);
    reply.bulk(id.text());
    let Some(fields) = fields else { return reply.null_array() };
    reply.array(2 * fields.len());
    for (name, value) in fields {
        reply.bulk(&*name.text());
        reply.bulk(&*value.text());
    }
}
