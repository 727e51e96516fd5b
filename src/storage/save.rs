//! Writes the snapshot file, in the background or at once.

use std::io;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use super::Storage;
use super::draft::Draft;
use super::status::Work;
use crate::base::clock::Timestamp;
use crate::config::Settings;
use crate::keyspace::{Keyspace, Snapshot};
use crate::persist::rdb::{Options, Writer};
use crate::script::Catalog;

/// All that a snapshot holds besides its keys, as of its cut.
pub(super) struct Cut {
    pub settings: Settings,
    options: Options,
    libraries: Arc<Catalog>,
    changes: u64,
}

impl Storage {
    /// Saves while every shard is held. A save in the background would be older, and is cancelled.
    pub fn save_now(&self, keyspace: &Keyspace, libraries: Arc<Catalog>) -> io::Result<()> {
        self.cancel(Work::Save);
        let cut = Cut::new(keyspace, libraries, Work::Save);
        let save = || {
            let draft = cut.write_held(self.create_draft(&cut.settings, true)?, keyspace)?;
            draft.rename(&dump_path(&cut.settings))
        };
        save().inspect_err(|error| tracing::error!("Could not save the snapshot: {error}"))?;
        self.status().saves.count += 1;
        self.note_saved(&cut);
        Ok(())
    }

    /// Runs on the writing thread.
    pub(super) fn save(&self, cut: &Cut, snapshot: &Snapshot) -> io::Result<()> {
        let draft = cut.write(self.create_draft(&cut.settings, false)?, snapshot)?;
        self.commit(snapshot, || {
            draft.rename(&dump_path(&cut.settings))?;
            self.note_saved(cut);
            Ok(())
        })
    }

    fn create_draft(&self, settings: &Settings, is_at_once: bool) -> io::Result<Draft> {
        self.claims.take(&settings.dir, &settings.dbfilename)?;
        Draft::create(draft_path(settings, is_at_once))
    }

    fn note_saved(&self, cut: &Cut) {
        tracing::info!("DB saved on disk");
        let mut status = self.status();
        (status.last_save, status.saved_changes) = (Timestamp::now(), cut.changes);
        status.saves.failures = 0;
        self.has_failed_save.store(false, SeqCst);
    }
}

impl Cut {
    pub fn new(keyspace: &Keyspace, libraries: Arc<Catalog>, work: Work) -> Self {
        let settings = Settings::clone(keyspace.settings());
        let options = Options {
            compresses: settings.rdbcompression,
            has_checksum: settings.rdbchecksum,
            is_aof_base: work == Work::Rewrite,
            used_bytes: keyspace.held_shards().map(|shard| shard.bytes()).sum(),
            time: keyspace.now(),
        };
        Self { settings, options, libraries, changes: keyspace.total_changes() }
    }

    /// Writes and syncs the keys that the shards send.
    pub fn write(&self, draft: Draft, snapshot: &Snapshot) -> io::Result<Draft> {
        let mut writer = self.begin(draft)?;
        snapshot.drain(|database, entry, usage| {
            self.pause();
            writer.key(database, entry, usage)
        })?;
        if snapshot.is_cancelled() {
            return Err(io::ErrorKind::Interrupted.into());
        }
        finish(writer)
    }

    /// Writes and syncs the keys of all shards, which are held.
    pub fn write_held(&self, draft: Draft, keyspace: &Keyspace) -> io::Result<Draft> {
        let mut writer = self.begin(draft)?;
        for (database, entry, usage) in keyspace.all_keys() {
            writer.key(database, entry, usage)?;
        }
        finish(writer)
    }

    fn begin(&self, draft: Draft) -> io::Result<Writer<Draft>> {
        let mut writer = Writer::new(draft, self.options);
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

fn finish(writer: Writer<Draft>) -> io::Result<Draft> {
    let draft = writer.finish()?;
    draft.sync()?;
    Ok(draft)
}
