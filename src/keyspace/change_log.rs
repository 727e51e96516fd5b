//! The one ordered log of all shards' changes, in the format of Redis's append-only file.
//!
//! It holds only what its reader has not yet taken. A core takes no reply further until the log
//! has been written, and writes are refused while it cannot be, which bounds it.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};

use crate::base::ids::DatabaseId;
use crate::base::lock::lock;
use crate::resp::Reply;

/// A count of all the bytes that have been logged since the server started.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct LogOffset(pub u64);

#[derive(Default)]
#[repr(align(128))]
pub struct ChangeLog {
    tail: Mutex<Tail>,
    end: AtomicU64,
    is_on: AtomicBool,
}

#[derive(Default)]
struct Tail {
    records: Reply,
    /// The database that the log has selected.
    database: Option<DatabaseId>,
}

impl ChangeLog {
    #[inline]
    pub fn is_on(&self) -> bool {
        self.is_on.load(SeqCst)
    }

    #[inline]
    pub fn end(&self) -> LogOffset {
        LogOffset(self.end.load(SeqCst))
    }

    /// Makes what follows independent of what came before, so that it can begin a file.
    pub fn cut(&self) -> LogOffset {
        let mut tail = lock(&self.tail);
        tail.database = None;
        self.end()
    }

    /// Moves the records that have not been taken to the end of `taken`.
    pub fn take(&self, taken: &mut Vec<u8>) {
        move_bytes(lock(&self.tail).records.bytes_mut(), taken);
    }

    pub(super) fn set_on(&self, is_on: bool) {
        self.is_on.store(is_on, SeqCst);
    }

    /// `first` and `last` are the databases of the first and the last of `records`.
    pub(super) fn append(&self, records: &mut Vec<u8>, first: DatabaseId, last: DatabaseId) {
        let mut tail = lock(&self.tail);
        let before = tail.records.len();
        if tail.database.replace(last) != Some(first) {
            tail.records.select(first);
        }
        move_bytes(records, tail.records.bytes_mut());
        self.end.fetch_add((tail.records.len() - before) as u64, SeqCst);
    }
}

fn move_bytes(from: &mut Vec<u8>, to: &mut Vec<u8>) {
    if to.is_empty() { std::mem::swap(from, to) } else { to.append(from) }
}
