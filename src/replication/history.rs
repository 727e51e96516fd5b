//! What the feed's lock protects: one history of the data, its recent bytes, and their readers.

use super::backlog::Backlog;
use super::{Place, ReaderId, ReplicationId};
use crate::base::ids::DatabaseId;
use crate::base::shard_set::ShardId;

pub struct History {
    pub id: ReplicationId,
    /// The history that this one branched off, and the offset at which it did.
    pub previous: Option<(ReplicationId, u64)>,
    /// That one came from a file, and no other server has heard of this one.
    pub is_restored: bool,
    pub backlog: Backlog,
    /// If not, changes go uncounted, and the id and offset do not describe the data.
    pub is_active: bool,
    pub is_replica: bool,
    pub database: DatabaseId,
    /// Some reader may not know `database`.
    pub must_select: bool,
    /// The end of the last change, and what that was when replicas were last asked for their offsets.
    pub changes_end: u64,
    pub asked_at: Option<u64>,
    pub readers: Vec<Reader>,
    last_reader: u64,
    pub kept_bytes: u64,
    pub most_lag: u64,
}

pub struct Reader {
    pub id: ReaderId,
    pub offset: u64,
    pub core: ShardId,
    pub wants_waking: bool,
}

impl History {
    pub fn new(is_replica: bool) -> Self {
        Self {
            id: ReplicationId::random(),
            previous: None,
            is_restored: false,
            backlog: Backlog::default(),
            is_active: false,
            is_replica,
            database: DatabaseId::default(),
            must_select: true,
            changes_end: 0,
            asked_at: None,
            readers: Vec::new(),
            last_reader: 0,
            kept_bytes: 0,
            most_lag: 0,
        }
    }

    pub fn takes_changes(&self) -> bool {
        self.is_active && !self.is_replica
    }

    pub fn place(&self) -> Place {
        Place { id: self.id, offset: self.backlog.end(), database: self.database }
    }

    pub fn restart(&mut self, place: Place) {
        (self.id, self.previous, self.is_restored) = (place.id, None, false);
        (self.backlog, self.changes_end) = (Backlog::at(place.offset), place.offset);
        (self.database, self.must_select, self.is_active) = (place.database, true, true);
        self.readers.clear();
    }

    pub fn branch(&mut self, id: ReplicationId) {
        let previous = std::mem::replace(&mut self.id, id);
        self.previous = self.is_active.then(|| (previous, self.backlog.end()));
        (self.must_select, self.is_restored) = (true, false);
    }

    pub fn attach(&mut self, offset: u64, core: ShardId) -> ReaderId {
        self.last_reader += 1;
        (self.is_restored, self.asked_at) = (false, None);
        let id = ReaderId(self.last_reader);
        self.readers.push(Reader { id, offset, core, wants_waking: false });
        id
    }

    pub fn trim(&mut self) {
        let kept = self.backlog.end().saturating_sub(self.kept_bytes);
        let needed = self.readers.iter().map(|reader| reader.offset).fold(kept, u64::min);
        self.backlog.forget_before(needed);
    }
}
