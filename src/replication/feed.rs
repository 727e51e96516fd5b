//! This server's place in the stream, and who is reading the stream from it.
//!
//! A master adds its own changes. A replica adds its master's bytes as they came, once they are
//! applied, so that its offsets are the master's for its own replicas and after a promotion.
//!
//! The backlog keeps `repl-backlog-size`, and besides that whatever a reader has yet to take. A
//! reader that falls behind by more than its limit loses its hold at once, which bounds the memory.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::task::Waker;

use bytes::Bytes;

use super::ReplicationId;
use super::history::History;
use crate::base::ids::DatabaseId;
use crate::base::limits::{MAX_REPLICA_LAG_BYTES, MIN_BACKLOG_BYTES, REPLICA_SEND_BYTES};
use crate::base::lock::lock;
use crate::base::shard_set::ShardId;
use crate::config::Settings;
use crate::resp::{MULTI, Reply};

const PING: &[u8] = b"*1\r\n$4\r\nping\r\n";
const GETACK: &[u8] = b"*3\r\n$8\r\nREPLCONF\r\n$6\r\nGETACK\r\n$1\r\n*\r\n";

#[repr(align(128))]
pub struct Feed {
    state: Mutex<History>,
    /// Whether this server's own changes go into it, where that can be read without the lock.
    takes_changes: AtomicBool,
    cores: Arc<[Waker]>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Place {
    pub id: ReplicationId,
    pub offset: u64,
    /// The one that the stream has selected there.
    pub database: DatabaseId,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ReaderId(pub(super) u64);

#[derive(Debug, PartialEq, Eq)]
pub enum Reading {
    Bytes(Bytes),
    /// The reader's core will be woken.
    Nothing,
    /// It fell too far behind, or the history that it read has been given up.
    Lost,
}

/// What INFO shows.
pub struct Figures {
    pub id: ReplicationId,
    pub previous: Option<(ReplicationId, u64)>,
    pub offset: u64,
    /// The offset of the backlog's start, if there is a backlog.
    pub start: Option<u64>,
    pub memory: usize,
}

impl Feed {
    pub fn new(settings: &Settings, cores: Arc<[Waker]>) -> Self {
        let state = Mutex::new(History::new(settings.replicaof.is_some()));
        let feed = Self { state, takes_changes: false.into(), cores };
        feed.follow_settings(settings);
        feed
    }

    /// A promotion begins a new history, which replicas of the old master can continue into.
    pub fn follow_settings(&self, settings: &Settings) {
        self.change(|state| {
            state.kept_bytes = settings.repl_backlog_size.max(MIN_BACKLOG_BYTES) as u64;
            state.most_lag = match settings.client_output_buffer_limit.replica.hard {
                0 => MAX_REPLICA_LAG_BYTES,
                hard => hard as u64,
            }
            .max(state.kept_bytes);
            let was_replica =
                std::mem::replace(&mut state.is_replica, settings.replicaof.is_some());
            if was_replica && !state.is_replica {
                state.branch(ReplicationId::random());
            }
            state.trim();
        });
    }

    #[inline]
    pub fn takes_changes(&self) -> bool {
        self.takes_changes.load(SeqCst)
    }

    pub fn is_replica(&self) -> bool {
        lock(&self.state).is_replica
    }

    pub fn offset(&self) -> u64 {
        lock(&self.state).backlog.end()
    }

    /// The offset at which a replica has every change so far.
    pub fn changes_end(&self) -> u64 {
        lock(&self.state).changes_end
    }

    /// `None` unless the stream accounts for all the data.
    pub fn place(&self) -> Option<Place> {
        let state = lock(&self.state);
        state.is_active.then(|| state.place())
    }

    /// The place that a master is most likely to know.
    pub fn place_to_offer(&self) -> Option<Place> {
        let state = lock(&self.state);
        let place = state.is_active.then(|| state.place())?;
        let restored = state.previous.filter(|&(_, end)| state.is_restored && end == place.offset);
        Some(Place { id: restored.map_or(place.id, |(id, _)| id), ..place })
    }

    pub fn figures(&self) -> Figures {
        let state = lock(&self.state);
        let History { id, previous, ref backlog, is_active, .. } = *state;
        let start = is_active.then(|| backlog.start());
        Figures { id, previous, offset: backlog.end(), start, memory: backlog.memory() }
    }

    /// Counts changes from now on. Every shard is held.
    pub fn activate(&self) {
        self.change(|state| {
            if !state.is_active {
                state.restart(Place { id: ReplicationId::random(), ..state.place() });
            }
        });
    }

    /// The data is now that of `place`. A master goes on from there under an id of its own.
    pub fn restart_at(&self, place: Place) {
        self.change(|state| {
            state.restart(place);
            if !state.is_replica {
                state.branch(ReplicationId::random());
                state.is_restored = true;
            }
        });
    }

    /// Frees the backlog. The next synchronisation, in either direction, is a full one.
    pub fn forget(&self) {
        self.change(|state| {
            state.restart(Place { id: ReplicationId::random(), ..state.place() });
            state.is_active = false;
        });
    }

    /// No other server can go on from an earlier place.
    pub fn change_id(&self) {
        self.change(|state| (state.id, state.previous) = (ReplicationId::random(), None));
    }

    /// The master goes on under this id. Says whether that is news.
    pub fn adopt_id(&self, id: ReplicationId) -> bool {
        let mut state = lock(&self.state);
        let is_new = state.id != id;
        if is_new {
            state.branch(id);
        }
        is_new
    }

    /// Adds records of this server's own, whose first and last are for these databases. `core`
    /// looks for its readers' bytes before it sleeps.
    pub fn add_changes(&self, records: &[u8], first: DatabaseId, last: DatabaseId, core: ShardId) {
        let mut state = lock(&self.state);
        // A message is logged under no latch, so the role may have changed since.
        if !state.takes_changes() {
            return;
        }
        let mut records = records;
        if std::mem::take(&mut state.must_select) || state.database != first {
            let mut opening = Reply::default();
            if let Some(rest) = records.strip_prefix(MULTI) {
                opening.raw(MULTI);
                records = rest;
            }
            opening.select(first);
            state.backlog.append(opening.bytes());
        }
        state.database = last;
        self.add(&mut state, records, Some(core));
        state.changes_end = state.backlog.end();
    }

    /// Adds bytes of the master's that have been applied, and that leave `database` selected.
    pub fn add_applied(&self, bytes: &[u8], database: DatabaseId) {
        let mut state = lock(&self.state);
        state.database = database;
        self.add(&mut state, bytes, None);
        state.changes_end = state.backlog.end();
    }

    /// Shows replicas that a master with nothing to say is still there.
    pub fn ping(&self) {
        let mut state = lock(&self.state);
        if state.takes_changes() {
            self.add(&mut state, PING, None);
        }
    }

    /// Has the replicas report their offsets, unless they have been asked since the last change.
    pub fn ask_for_offsets(&self) {
        let mut state = lock(&self.state);
        let end = state.changes_end;
        if state.takes_changes() && !state.readers.is_empty() && state.asked_at != Some(end) {
            state.asked_at = Some(end);
            self.add(&mut state, GETACK, None);
        }
    }

    /// Adds a reader for each of `cores` at the stream's end, where a snapshot is being cut.
    pub fn attach_at_end(&self, cores: impl Iterator<Item = ShardId>) -> (Place, Vec<ReaderId>) {
        let mut state = lock(&self.state);
        state.must_select = true;
        let place = state.place();
        (place, cores.map(|core| state.attach(place.offset, core)).collect())
    }

    /// Adds a reader that has history `id` up to `offset`, if the backlog has all that it lacks.
    /// Gives the id under which it goes on.
    pub fn attach_at(
        &self,
        id: ReplicationId,
        offset: u64,
        core: ShardId,
    ) -> Option<(ReplicationId, ReaderId)> {
        let mut state = lock(&self.state);
        let is_shared = id == state.id
            || state.previous.is_some_and(|(previous, end)| id == previous && offset <= end);
        let is_held = (state.backlog.start()..=state.backlog.end()).contains(&offset);
        (state.is_active && is_shared && is_held).then(|| (state.id, state.attach(offset, core)))
    }

    pub fn detach(&self, reader: ReaderId) {
        let mut state = lock(&self.state);
        state.readers.retain(|other| other.id != reader);
        state.trim();
    }

    /// How far the reader is from the end, unless it is lost.
    pub fn lag_of(&self, reader: ReaderId) -> Option<u64> {
        let state = lock(&self.state);
        let reader = state.readers.iter().find(|other| other.id == reader)?;
        Some(state.backlog.end() - reader.offset)
    }

    /// Takes the reader's next bytes. Its core is woken when more are added.
    pub fn read(&self, reader: ReaderId) -> Reading {
        let mut state = lock(&self.state);
        let History { readers, backlog, .. } = &mut *state;
        let Some(reader) = readers.iter_mut().find(|other| other.id == reader) else {
            return Reading::Lost;
        };
        let mut slices = backlog.read(reader.offset, REPLICA_SEND_BYTES);
        reader.offset += slices.iter().map(|slice| slice.len() as u64).sum::<u64>();
        reader.wants_waking = true;
        state.trim();
        drop(state);
        match slices.len() {
            0 => Reading::Nothing,
            1 => Reading::Bytes(slices.remove(0)),
            _ => Reading::Bytes(slices.concat().into()),
        }
    }

    fn add(&self, state: &mut History, bytes: &[u8], awake: Option<ShardId>) {
        state.backlog.append(bytes);
        let (end, most_lag) = (state.backlog.end(), state.most_lag);
        state.readers.retain_mut(|reader| {
            let is_lost = end - reader.offset > most_lag;
            if Some(reader.core) != awake && (std::mem::take(&mut reader.wants_waking) || is_lost) {
                self.cores[reader.core.index()].wake_by_ref();
            }
            !is_lost
        });
        state.trim();
    }

    fn change(&self, change: impl FnOnce(&mut History)) {
        let mut state = lock(&self.state);
        change(&mut state);
        self.takes_changes.store(state.takes_changes(), SeqCst);
    }
}
