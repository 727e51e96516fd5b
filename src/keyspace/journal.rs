//! The changes that one core has made under the latches that it holds, as commands in RESP.
//!
//! They join the server's [`ChangeLog`] before any of those latches goes, so the log has each
//! key's changes in the order in which they were made.

use super::Keyspace;
use super::change_log::ChangeLog;
use crate::base::clock::Timestamp;
use crate::base::ids::DatabaseId;
use crate::resp::Reply;

/// A larger buffer is freed once it has been handed over.
const KEPT_BYTES: usize = 1 << 20;
const MULTI: &[u8] = b"*1\r\n$5\r\nMULTI\r\n";
const EXEC: &[u8] = b"*1\r\n$4\r\nEXEC\r\n";

#[derive(Default)]
pub struct Journal {
    pub(super) is_on: bool,
    records: Reply,
    /// Those of the first record and of the last, unless there is none.
    databases: Option<(DatabaseId, DatabaseId)>,
    /// Where the present unit began, and how many records it has.
    unit_start: usize,
    unit_records: usize,
    /// The deadlines that `default-ttl` has given during the present command.
    defaults: Vec<(DatabaseId, Box<[u8]>, Timestamp)>,
}

impl Journal {
    pub(super) fn record<W: AsRef<[u8]>>(
        &mut self,
        database: DatabaseId,
        words: impl IntoIterator<Item = W>,
    ) {
        let (_, last) = self.databases.get_or_insert((database, database));
        if std::mem::replace(last, database) != database {
            write_select(&mut self.records, database);
        }
        let words = words.into_iter();
        match words.size_hint() {
            (count, Some(most)) if count == most => {
                self.records.array(count);
                words.for_each(|word| self.records.bulk(word));
            }
            _ => {
                let array = self.records.open_array();
                let count = words.map(|word| self.records.bulk(word)).count();
                self.records.close_array(array, count);
            }
        }
        self.unit_records += 1;
    }

    pub(super) fn note_default(&mut self, database: DatabaseId, key: &[u8], deadline: Timestamp) {
        if self.is_on {
            self.defaults.push((database, key.into(), deadline));
        }
    }

    #[inline]
    pub(super) fn commit(&mut self, log: &ChangeLog) {
        let Some((first, last)) = self.databases.take() else { return };
        log.append(self.records.bytes_mut(), first, last);
        self.records.truncate(0);
        self.records.bytes_mut().shrink_to(KEPT_BYTES);
        self.unit_start = 0;
    }
}

impl Keyspace {
    #[inline]
    pub fn is_logging(&self) -> bool {
        self.scene.journal.is_on
    }

    /// Logs a command for the selected database.
    pub fn log<W: AsRef<[u8]>>(&mut self, words: impl IntoIterator<Item = W>) {
        self.scene.journal.record(self.database, words);
    }

    /// Follows a write's own records, so that a replay needs no `default-ttl`.
    pub fn log_default_deadlines(&mut self, has_changed: bool) {
        let (journal, mut number) = (&mut self.scene.journal, itoa::Buffer::new());
        for (database, key, deadline) in std::mem::take(&mut journal.defaults) {
            if has_changed {
                let deadline = number.format(deadline.0).as_bytes();
                journal.record(database, [b"PEXPIREAT", &*key, deadline]);
            }
        }
    }

    /// What is logged from here to `end_unit` is replayed whole or not at all.
    pub fn begin_unit(&mut self) {
        let journal = &mut self.scene.journal;
        (journal.unit_start, journal.unit_records) = (journal.records.len(), 0);
    }

    pub fn end_unit(&mut self) {
        let journal = &mut self.scene.journal;
        if std::mem::take(&mut journal.unit_records) > 1 {
            let start = journal.unit_start;
            journal.records.bytes_mut().splice(start..start, MULTI.iter().copied());
            journal.records.raw(EXEC);
        }
    }

    pub fn unit_bytes(&self) -> usize {
        self.scene.journal.records.len() - self.scene.journal.unit_start
    }

    /// Hands the records over now, between two units, rather than when the latches go.
    pub fn commit_log(&mut self) {
        self.scene.journal.commit(&self.shards.log);
    }

    /// Switches logging on or off for all cores. Every shard is held, and no unit is open.
    pub fn set_logging(&mut self, is_on: bool) {
        self.commit_log();
        self.shards.log.set_on(is_on);
        self.refresh();
    }
}

pub(super) fn write_select(records: &mut Reply, database: DatabaseId) {
    records.array(2);
    records.bulk("SELECT");
    records.bulk_integer(database.0);
}
