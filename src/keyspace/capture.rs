//! One shard's part in a snapshot, which needs no fork.
//!
//! Every entry has a one-bit mark, and between snapshots all marks equal the shard's. The cut flips
//! the shard's, which makes every entry *unsaved* at once, while a key that is written later gets
//! the new mark. An unsaved entry is sent to the snapshot, and marked, by whichever comes first: a
//! walk in the background, or a write that is about to change it. So each key of the cut is sent
//! exactly once, as it was then.
//!
//! A large value is not copied but shared. Reading, deleting or renaming it goes on as ever. A
//! command that would change it in place waits until it has been written; only a write that cannot
//! be foreseen, such as a script's to a key that it did not declare, has to copy it.

use std::sync::Arc;

use super::Keyspace;
use super::body::{Body, Loan};
use super::entry::Entry;
use super::place::Place;
use super::shard::{Database, Shard};
use super::snapshot::{Parcel, Snapshot};
use crate::base::clock::Budget;
use crate::base::ids::DatabaseId;
use crate::collections::table::{Element, Position};

/// A value with more heap is shared instead of copied.
const SHARED_BYTES: usize = 16 * 1024;
/// A write copies a shared value up to this size sooner than it would get its turn by waiting.
const CLONED_BYTES: usize = 256 * 1024;
const PARCEL_BYTES: usize = 64 * 1024;
/// Entries of a flushed database that one step of the walk takes.
const FLUSHED_STEP: usize = 64;

pub(super) struct Capture {
    pub(super) snapshot: Arc<Snapshot>,
    parcel: Parcel,
    is_walking: bool,
    bytes_at_cut: usize,
    /// Databases that were flushed before the walk had finished them.
    flushed: Vec<Flushed>,
    /// Shared values that only the snapshot still holds, with their sizes.
    orphans: Vec<(Loan, usize)>,
    /// The memory of those two.
    retained_bytes: usize,
}

struct Flushed {
    origin: DatabaseId,
    entries: Box<dyn Iterator<Item = Entry> + Send>,
    bytes: usize,
}

/// How far the walk has come in one database. It follows the database through SWAPDB.
#[derive(Clone, Copy)]
pub(super) struct Walk {
    /// The database's number at the cut.
    origin: DatabaseId,
    cursor: u64,
}

impl Capture {
    pub(super) fn begin(shard: &mut Shard, snapshot: Arc<Snapshot>) {
        debug_assert!(shard.capture.as_ref().is_none_or(|earlier| !earlier.is_walking));
        shard.mark ^= true;
        for (index, database) in shard.databases.iter_mut().enumerate() {
            let walk = Walk { origin: DatabaseId(index as u16), cursor: 0 };
            database.walk = (!database.table.is_empty()).then_some(walk);
        }
        shard.capture = Some(Box::new(Self {
            snapshot,
            parcel: Parcel::default(),
            is_walking: true,
            bytes_at_cut: shard.bytes,
            flushed: Vec::new(),
            orphans: Vec::new(),
            retained_bytes: 0,
        }));
    }

    /// Takes over a flushed database that has unsaved entries.
    pub(super) fn adopt(&mut self, database: Database, walk: Walk) {
        let (origin, bytes) = (walk.origin, database.bytes);
        let entries = Box::new(database.table.into_pieces().flatten());
        self.flushed.push(Flushed { origin, entries, bytes });
        self.retained_bytes += bytes;
    }

    /// The shard has let go of a value that the snapshot has not.
    pub(super) fn note_orphan(&mut self, loan: Loan, bytes: usize) {
        self.retained_bytes += bytes;
        self.orphans.push((loan, bytes));
    }

    /// Sends the entry unless it has `mark`, and gives it that.
    fn save(&mut self, origin: DatabaseId, entry: &mut Entry, mark: bool) {
        if entry.snapshot_mark() == mark {
            return;
        }
        entry.set_snapshot_mark(mark);
        if self.snapshot.is_cancelled() {
            return;
        }
        let value_bytes = entry.as_body().map_or(0, Body::heap_bytes);
        let (bytes, is_shared) = (entry.heap_bytes(), value_bytes > SHARED_BYTES);
        let mut copy = if is_shared { entry.share() } else { entry.copied(entry.key()) };
        copy.set_access(entry.access());
        self.parcel.keys.push((origin, copy));
        self.parcel.bytes += bytes;
        self.parcel.copied_bytes += if is_shared { bytes - value_bytes } else { bytes };
        if is_shared || self.parcel.bytes >= PARCEL_BYTES {
            self.snapshot.send(std::mem::take(&mut self.parcel), false);
        }
    }

    /// What the snapshot keeps alive counts only as far as the shard has since filled its place.
    fn has_room(&self, live_bytes: usize, shards: usize) -> bool {
        let freed = self.bytes_at_cut.saturating_sub(live_bytes);
        self.snapshot.has_room_beside(self.retained_bytes.saturating_sub(freed) * shards)
    }
}

impl Shard {
    /// Does a slice of the walk, and says whether a snapshot is still under way.
    pub(super) fn walk(&mut self, budget: &Budget) -> bool {
        self.capture.take_if(|capture| capture.snapshot.is_over());
        let Some(capture) = &mut self.capture else { return false };
        for (_, bytes) in capture.orphans.extract_if(.., |(value, _)| value.strong_count() == 0) {
            capture.retained_bytes -= bytes;
        }
        while self.walk_step() && !budget.is_spent() {}
        true
    }

    /// Says whether another step may follow at once.
    fn walk_step(&mut self) -> bool {
        let wants_step =
            |capture: &&mut Box<Capture>| capture.is_walking && capture.snapshot.wants_more();
        let Some(capture) = self.capture.as_mut().filter(wants_step) else { return false };
        if let Some(flushed) = capture.flushed.pop() {
            self.walk_flushed(flushed);
            return true;
        }
        let mut databases = self.databases.iter_mut();
        let Some((walk, database)) =
            databases.find_map(|database| Some((database.walk?, database)))
        else {
            capture.is_walking = false;
            capture.snapshot.send(std::mem::take(&mut capture.parcel), true);
            return false;
        };
        let next = database.table.visit_segment(walk.cursor, |entry| {
            capture.save(walk.origin, entry, self.mark);
            capture.snapshot.wants_more()
        });
        database.walk = next.map(|cursor| Walk { cursor, ..walk });
        true
    }

    fn walk_flushed(&mut self, mut flushed: Flushed) {
        let mut entries: Vec<_> = flushed.entries.by_ref().take(FLUSHED_STEP).collect();
        let Some(capture) = &mut self.capture else { return };
        entries.iter().for_each(Element::prefetch);
        entries.iter_mut().for_each(|entry| capture.save(flushed.origin, entry, self.mark));
        if entries.is_empty() {
            capture.retained_bytes -= flushed.bytes;
        } else {
            let bytes: usize = entries.iter().map(Entry::heap_bytes).sum();
            capture.retained_bytes -= bytes;
            capture.flushed.push(Flushed { bytes: flushed.bytes - bytes, ..flushed });
        }
        entries.into_iter().for_each(|entry| self.discard(entry));
    }
}

impl Place<'_> {
    /// Comes before any change to an entry but that of its record of use.
    #[inline(always)]
    pub(super) fn preserve(&mut self, position: Position) {
        if self.shard.databases[self.database.index()].walk.is_some() {
            self.save(position);
        }
    }

    /// Makes a shared value the entry's own again, by copying it if the snapshot still needs it.
    #[cold]
    pub(super) fn unshare(&mut self, position: Position) {
        let Some(body) = self.entry_mut(position).as_body_mut() else { return };
        let (before, loan) = (body.heap_bytes(), body.loan());
        body.unshare();
        let after = body.heap_bytes();
        self.account(before, after);
        if let Some((capture, loan)) = self.shard.capture.as_mut().zip(loan) {
            capture.note_orphan(loan, before);
        }
    }

    #[cold]
    fn save(&mut self, position: Position) {
        let Shard { databases, capture, mark, .. } = &mut *self.shard;
        let database = &mut databases[self.database.index()];
        if let Some((capture, walk)) = capture.as_mut().zip(database.walk) {
            capture.save(walk.origin, database.table.at_mut(position), *mark);
        }
    }
}

impl Keyspace {
    /// Whether a held shard is taking part in a snapshot.
    pub fn is_capturing(&self) -> bool {
        self.held.iter().any(|shard| shard.capture.is_some())
    }

    /// If not, a write must wait, since the snapshot has all the memory that it may have.
    pub fn has_snapshot_room(&self) -> bool {
        self.held.iter().all(|shard| {
            let has_room = |capture: &Capture| capture.has_room(shard.bytes, self.shards.count());
            shard.capture.as_deref().is_none_or(has_room)
        })
    }

    /// Whether changing the key in place must wait for the snapshot, to which it is sent now.
    pub fn is_lent_to_snapshot(&mut self, database: DatabaseId, key: &[u8]) -> bool {
        let mut place = self.place(self.held_index_of(key), database);
        let Some(position) = place.table().find(key) else { return false };
        if place.table().at(position).heap_bytes() <= CLONED_BYTES {
            return false;
        }
        place.preserve(position);
        place.table().at(position).as_body().and_then(Body::loan).is_some()
    }
}

#[cfg(test)]
mod tests;
