//! Writes the snapshot file, in the background or at once.

use std::io::{self, Write};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use super::Storage;
use super::draft::Draft;
use super::place::write_place;
use super::status::Work;
use crate::base::clock::Timestamp;
use crate::config::Settings;
use crate::keyspace::{Keyspace, Snapshot};
use crate::persist::rdb::{Options, Writer};
use crate::replication::Place;
use crate::script::Catalog;

/// All that a snapshot holds besides its keys, as of its cut.
pub(super) struct Cut {
    pub settings: Settings,
    pub place: Option<Place>,
    options: Options,
    libraries: Arc<Catalog>,
    changes: u64,
}

impl Storage {
    /// Saves while every shard is held. A save in the background would be older, and is cancelled.
    pub fn save_now(&self, keyspace: &mut Keyspace, libraries: Arc<Catalog>) -> io::Result<()> {
        self.cancel(Work::Save);
        let cut = Cut::new(keyspace, libraries, Work::Save);
        let save = || {
            let draft = cut.write_held(self.create_draft(&cut.settings, true)?, keyspace)?;
            draft.rename(&dump_path(&cut.settings))
        };
        save().inspect_err(|error| tracing::error!("Could not save the snapshot: {error}"))?;
        self.status().saves.count += 1;
        self.note_saved(cut.changes);
        Ok(())
    }

    /// Runs on the writing thread.
    pub(super) fn save(&self, cut: &Cut, snapshot: &Snapshot) -> io::Result<()> {
        let draft = cut.write(self.create_draft(&cut.settings, false)?, snapshot)?;
        self.commit(snapshot, || {
            draft.rename(&dump_path(&cut.settings))?;
            self.note_saved(cut.changes);
            Ok(())
        })
    }

    fn create_draft(&self, settings: &Settings, is_at_once: bool) -> io::Result<Draft> {
        self.claims.take(&settings.dir, &settings.dbfilename)?;
        Draft::create(draft_path(settings, is_at_once))
    }

    pub(super) fn note_saved(&self, changes: u64) {
        tracing::info!("DB saved on disk");
        let mut status = self.status();
        (status.last_save, status.saved_changes) = (Timestamp::now(), changes);
        status.saves.failures = 0;
        self.has_failed_save.store(false, SeqCst);
    }
}

impl Cut {
    pub fn new(keyspace: &mut Keyspace, libraries: Arc<Catalog>, work: Work) -> Self {
        keyspace.commit_log();
        let place = keyspace.shards().feed.place().filter(|_| work != Work::Rewrite);
        let settings = Settings::clone(keyspace.settings());
        let options = Options {
            compresses: settings.rdbcompression,
            has_checksum: settings.rdbchecksum,
            is_aof_base: work == Work::Rewrite,
            used_bytes: keyspace.held_shards().map(|shard| shard.bytes()).sum(),
            time: keyspace.now(),
        };
        Self { settings, place, options, libraries, changes: keyspace.total_changes() }
    }

    /// Writes and syncs the keys that the shards send.
    pub fn write(&self, draft: Draft, snapshot: &Snapshot) -> io::Result<Draft> {
        let draft = self.send(draft, snapshot)?;
        draft.sync().map(|()| draft)
    }

    pub fn send<W: Write>(&self, sink: W, snapshot: &Snapshot) -> io::Result<W> {
        let mut writer = self.begin(sink)?;
        snapshot.drain(|database, entry, usage| {
            self.pause();
            writer.key(database, entry, usage)
        })?;
        if snapshot.is_cancelled() {
            return Err(io::ErrorKind::Interrupted.into());
        }
        writer.finish()
    }

    /// Writes and syncs the keys of all shards, which are held.
    pub fn write_held(&self, draft: Draft, keyspace: &Keyspace) -> io::Result<Draft> {
        let mut writer = self.begin(draft)?;
        for (database, entry, usage) in keyspace.all_keys() {
            writer.key(database, entry, usage)?;
        }
        let draft = writer.finish()?;
        draft.sync().map(|()| draft)
    }

    pub fn begin<W: Write>(&self, sink: W) -> io::Result<Writer<W>> {
        let mut writer = Writer::new(sink, self.options);
        self.place.map_or(Ok(()), |place| write_place(&mut writer, place))?;
        self.libraries.libraries().try_for_each(|library| writer.library(&library.source))?;
        Ok(writer)
    }

    fn pause(&self) {
        if self.settings.rdb_key_save_delay > 0 {
            std::thread::sleep(Duration::from_micros(self.settings.rdb_key_save_delay));
        }
    }
}

pub(super) fn dump_path(settings: &Settings) -> PathBuf {
    settings.dir.join(&settings.dbfilename)
}

/// A cancelled save may still have its draft while the one that replaces it is written.
pub(super) fn draft_path(settings: &Settings, is_at_once: bool) -> PathBuf {
    let prefix = if is_at_once { "temp-now" } else { "temp" };
    settings.dir.join(format!("{prefix}-{}", settings.dbfilename))
}
