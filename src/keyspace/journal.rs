//! The changes that one core has made under the latches that it holds, as commands in RESP.
//!
//! They join the server's [`ChangeLog`] and its replicas' feed before any of those latches goes, so
//! both have each key's changes in the order in which they were made.

use super::Keyspace;
use crate::base::clock::Timestamp;
use crate::base::ids::DatabaseId;
use crate::resp::{EXEC, MULTI, Reply, Request};

/// A larger buffer is freed once it has been handed over.
const KEPT_BYTES: usize = 1 << 20;

#[derive(Default)]
pub struct Journal {
    /// Whether `open` has any.
    pub(super) is_on: bool,
    open: Audience,
    /// Those that the running script or command keeps its records from.
    excluded: Audience,
    for_file: Records,
    for_replicas: Records,
    /// The deadlines that `default-ttl` has given during the present command.
    defaults: Vec<(DatabaseId, Box<[u8]>, Timestamp)>,
}

/// Who reads a record.
#[derive(Clone, Copy, Default)]
pub struct Audience {
    pub file: bool,
    pub replicas: bool,
}

#[derive(Default)]
struct Records {
    bytes: Reply,
    /// Those of the first record and of the last, unless there is none.
    databases: Option<(DatabaseId, DatabaseId)>,
    /// Where the present unit began, and how many records it has.
    unit_start: usize,
    unit_records: usize,
}

impl Records {
    /// Gives the buffer that the record is to be written to.
    #[inline]
    fn begin_record(&mut self, database: DatabaseId) -> &mut Reply {
        let (_, last) = self.databases.get_or_insert((database, database));
        if std::mem::replace(last, database) != database {
            self.bytes.select(database);
        }
        self.unit_records += 1;
        &mut self.bytes
    }

    #[inline]
    fn begin_unit(&mut self) {
        (self.unit_start, self.unit_records) = (self.bytes.len(), 0);
    }

    #[inline]
    fn end_unit(&mut self) {
        if std::mem::take(&mut self.unit_records) > 1 {
            let start = self.unit_start;
            self.bytes.bytes_mut().splice(start..start, MULTI.iter().copied());
            self.bytes.raw(EXEC);
        }
    }

    #[inline]
    fn hand_over(&mut self, take: impl FnOnce(&mut Vec<u8>, DatabaseId, DatabaseId)) {
        let Some((first, last)) = self.databases.take() else { return };
        take(self.bytes.bytes_mut(), first, last);
        self.bytes.truncate(0);
        self.bytes.bytes_mut().shrink_to(KEPT_BYTES);
        self.unit_start = 0;
    }
}

impl Journal {
    pub(super) fn open_to(&mut self, open: Audience) {
        (self.open, self.is_on) = (open, open.file | open.replicas);
    }

    /// For a change that no command asked for, which no script can keep from anybody.
    pub(super) fn record_removal(&mut self, database: DatabaseId, key: &[u8]) {
        self.record_for(self.open, database, [b"DEL", key]);
    }

    fn record<W: AsRef<[u8]>>(&mut self, database: DatabaseId, words: impl IntoIterator<Item = W>) {
        self.record_for(self.audience(), database, words);
    }

    /// That of the running command.
    #[inline]
    fn audience(&self) -> Audience {
        let file = self.open.file & !self.excluded.file;
        Audience { file, replicas: self.open.replicas & !self.excluded.replicas }
    }

    fn record_for<W: AsRef<[u8]>>(
        &mut self,
        audience: Audience,
        database: DatabaseId,
        words: impl IntoIterator<Item = W>,
    ) {
        let (first, second) = match (audience.file, audience.replicas) {
            (false, false) => return,
            (true, false) => (&mut self.for_file, None),
            (false, true) => (&mut self.for_replicas, None),
            (true, true) => (&mut self.for_file, Some(&mut self.for_replicas)),
        };
        let (bytes, words) = (first.begin_record(database), words.into_iter());
        let start = bytes.len();
        match words.size_hint() {
            (count, Some(most)) if count == most => {
                bytes.array(count);
                words.for_each(|word| bytes.bulk(word));
            }
            _ => {
                let array = bytes.open_array();
                let count = words.map(|word| bytes.bulk(word)).count();
                bytes.close_array(array, count);
            }
        }
        if let Some(second) = second {
            second.begin_record(database).raw(&bytes.bytes()[start..]);
        }
    }

    pub(super) fn note_default(&mut self, database: DatabaseId, key: &[u8], deadline: Timestamp) {
        if self.is_on {
            self.defaults.push((database, key.into(), deadline));
        }
    }
}

impl Keyspace {
    #[inline]
    pub fn is_logging(&self) -> bool {
        self.scene.journal.is_on
    }

    /// Whether changes go to the append-only file.
    #[inline]
    pub fn is_storing(&self) -> bool {
        self.scene.journal.open.file
    }

    /// Keeps the records of commands from these, until it is called again.
    #[inline]
    pub fn exclude_from_log(&mut self, excluded: Audience) {
        self.scene.journal.excluded = excluded;
    }

    /// Passes on a command that changes nothing that is stored.
    pub fn log_for_replicas<W: AsRef<[u8]>>(&mut self, words: impl IntoIterator<Item = W>) {
        let journal = &mut self.scene.journal;
        journal.record_for(Audience { file: false, ..journal.audience() }, self.database, words);
    }

    /// Logs a command for the selected database.
    pub fn log<W: AsRef<[u8]>>(&mut self, words: impl IntoIterator<Item = W>) {
        self.scene.journal.record(self.database, words);
    }

    /// Logs a request as it is, which as a rule needs no encoding.
    #[inline]
    pub fn log_request(&mut self, request: Request) {
        let Some(bytes) = request.encoded() else { return self.log(request.words()) };
        let (journal, database) = (&mut self.scene.journal, self.database);
        let audience = journal.audience();
        if audience.file {
            journal.for_file.begin_record(database).raw(bytes);
        }
        if audience.replicas {
            journal.for_replicas.begin_record(database).raw(bytes);
        }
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
    #[inline]
    pub fn begin_unit(&mut self) {
        self.scene.journal.for_file.begin_unit();
        self.scene.journal.for_replicas.begin_unit();
    }

    #[inline]
    pub fn end_unit(&mut self) {
        self.scene.journal.for_file.end_unit();
        self.scene.journal.for_replicas.end_unit();
    }

    pub fn unit_bytes(&self) -> usize {
        let Journal { for_file, for_replicas, .. } = &self.scene.journal;
        let bytes = |records: &Records| records.bytes.len() - records.unit_start;
        bytes(for_file).max(bytes(for_replicas))
    }

    /// Hands the records over now, between two units, rather than when the latches go.
    #[inline]
    pub fn commit_log(&mut self) {
        let (journal, shards) = (&mut self.scene.journal, &*self.shards);
        journal.for_file.hand_over(|bytes, first, last| shards.log.append(bytes, first, last));
        journal
            .for_replicas
            .hand_over(|bytes, first, last| shards.feed.add_changes(bytes, first, last, self.home));
    }

    /// Hands the replicas' records over now, even within a unit, since they get no more.
    pub(super) fn end_feeding(&mut self) {
        let (records, feed) = (&mut self.scene.journal.for_replicas, &self.shards.feed);
        records.end_unit();
        records.hand_over(|bytes, first, last| feed.add_changes(bytes, first, last, self.home));
    }

    /// Switches the append-only file's log on or off for all cores. Every shard is held, and no unit is open.
    pub fn set_logging(&mut self, is_on: bool) {
        self.commit_log();
        self.shards.log.set_on(is_on);
        self.refresh();
    }
}
