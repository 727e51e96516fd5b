//! Storage's part in a full synchronisation: a master's snapshot for its replicas, and the file in
//! which a replica keeps that until it is whole.

use std::fs::{self, File};
use std::io::{self, Seek, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Instant;

use rustix::fs::{MemfdFlags, memfd_create};

use super::Storage;
use super::draft::{Draft, about};
use super::save::{Cut, dump_path};
use super::status::{Task, Work};
use crate::base::helper;
use crate::base::limits::{LOADING_WAIT, SMALL_LOADING_WAIT, SMALL_SNAPSHOT_BYTES};
use crate::config::Settings;
use crate::keyspace::{Keyspace, Snapshot};
use crate::replication::Place;
use crate::script::Catalog;

/// Takes a snapshot's bytes, on the thread that writes it.
pub trait Sink: Write + Send + 'static {
    /// The snapshot is over, and the storage is free for other work.
    fn conclude(self, result: io::Result<()>);
}

/// What a snapshot for replicas leaves out.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Omissions {
    pub keys: bool,
    pub libraries: bool,
}

/// A master's snapshot on its way in.
pub enum Spool {
    Disk(Draft),
    Memory(File),
}

impl Storage {
    /// Every shard is held, outside any transaction or script, and no work is running.
    pub fn start_sync<S: Sink>(
        self: &Arc<Self>,
        keyspace: &mut Keyspace,
        (libraries, omissions): (Arc<Catalog>, Omissions),
        place: Option<Place>,
        sink: impl FnOnce(Arc<Snapshot>) -> S,
    ) -> io::Result<()> {
        let (storage, (sender, receiver)) = (Arc::clone(self), std::sync::mpsc::channel());
        helper::spawn("transfer", move || {
            let Ok::<(Cut, Arc<Snapshot>, S), _>((cut, snapshot, mut sink)) = receiver.recv()
            else {
                return;
            };
            let result = if omissions.keys {
                cut.begin(&mut sink).and_then(|writer| writer.finish()).map(drop)
            } else {
                cut.send(&mut sink, &snapshot).map(drop)
            };
            snapshot.discard();
            storage.finish(Work::Sync, result.as_ref().err());
            sink.conclude(result);
        })?;
        let libraries = if omissions.libraries { Arc::default() } else { libraries };
        let mut cut = Cut::new(keyspace, libraries, Work::Sync);
        // A message may have joined the stream since the replicas' place was taken.
        cut.place = place;
        let snapshot = keyspace.begin_snapshot();
        let task =
            Task { work: Work::Sync, started: Instant::now(), snapshot: Arc::clone(&snapshot) };
        self.status().task = Some(task);
        _ = sender.send((cut, Arc::clone(&snapshot), sink(snapshot)));
        Ok(())
    }

    pub fn spool(&self, settings: &Settings, is_in_memory: bool) -> io::Result<Spool> {
        if !is_in_memory {
            let claimed = self.claims.take(&settings.dir, &spool_name(settings));
            match claimed.and_then(|()| Draft::create(spool_path(settings))) {
                Ok(draft) => return Ok(Spool::Disk(draft)),
                Err(error) => tracing::warn!("Keeping the master's snapshot in memory: {error}"),
            }
        }
        Ok(Spool::Memory(memfd_create("snapshot", MemfdFlags::CLOEXEC)?.into()))
    }

    /// The data is about to be replaced. Every shard is held. The append-only file stays as it is
    /// until a rewrite has the new data.
    pub fn begin_replacing(&self, keyspace: &mut Keyspace, snapshot_bytes: u64) {
        [Work::Save, Work::Rewrite, Work::Sync].into_iter().for_each(|work| self.cancel(work));
        self.close_log(keyspace);
        let is_small =
            snapshot_bytes <= SMALL_SNAPSHOT_BYTES && keyspace.settings().key_load_delay == 0;
        let patience = if is_small { SMALL_LOADING_WAIT } else { LOADING_WAIT };
        self.loading.patience.store(patience.as_millis() as i64, Relaxed);
        self.loading.set_on(true);
    }

    pub fn finish_replacing(&self) {
        self.loading.set_on(false);
        self.log.wake_cores();
    }

    /// Makes a spool that has been loaded the server's snapshot, if it should be. `changes` is the
    /// shards' count as of then.
    pub fn keep_spool(&self, spool: Spool, settings: &Settings, changes: u64) {
        let is_unwanted =
            settings.rdb_del_sync_files && settings.save.is_empty() && !settings.appendonly;
        let draft = match spool {
            _ if self.status().saved_changes > changes => return,
            Spool::Disk(draft) if !is_unwanted => draft,
            _ => return self.status().saves.is_scheduled |= !settings.save.is_empty(),
        };
        let claimed = self.claims.take(&settings.dir, &settings.dbfilename);
        match claimed.and_then(|()| draft.sync()).and_then(|()| draft.rename(&dump_path(settings)))
        {
            Ok(()) => self.note_saved(changes),
            Err(error) => tracing::warn!("Could not keep the master's snapshot: {error}"),
        }
    }

    /// Removes the spool that a crash has left.
    pub(super) fn remove_spool(&self, settings: &Settings) {
        let path = spool_path(settings);
        if path.exists() && self.claims.take(&settings.dir, &spool_name(settings)).is_ok() {
            _ = fs::remove_file(path);
        }
    }
}

impl Spool {
    /// For reading all that has been written.
    pub fn reopen(&self) -> io::Result<File> {
        match self {
            Self::Disk(draft) => draft.open(),
            Self::Memory(file) => {
                file.try_clone().and_then(|mut file| file.rewind().map(|()| file))
            }
        }
    }

    pub fn add(&mut self, bytes: &[u8]) -> io::Result<()> {
        match self {
            Self::Disk(draft) => draft.write_all(bytes),
            Self::Memory(file) => file.write_all(bytes),
        }
    }
}

/// A file in `directory` with no name, which goes when it is closed.
pub fn scratch_file(directory: &Path) -> io::Result<File> {
    static COUNT: AtomicU64 = AtomicU64::new(0);
    let (process, number) = (std::process::id(), COUNT.fetch_add(1, Relaxed));
    let path = directory.join(format!("temp-transfer-{process}-{number}"));
    let file = File::options().read(true).write(true).create_new(true).mode(0o600).open(&path);
    file.and_then(|file| fs::remove_file(&path).map(|()| file)).map_err(|error| about(&path, error))
}

fn spool_name(settings: &Settings) -> String {
    format!("temp-sync-{}", settings.dbfilename)
}

fn spool_path(settings: &Settings) -> PathBuf {
    settings.dir.join(spool_name(settings))
}
