//! Writes the snapshot file, in the background or at once.

use std::io;
use std::path::PathBuf;
use std::sync::atomic::Ordering::SeqCst;

use super::Storage;
use super::cut::Cut;
use super::draft::Draft;
use super::status::Work;
use crate::base::clock::Timestamp;
use crate::config::Settings;
use crate::keyspace::{Keyspace, Snapshot};

impl Storage {
    /// Saves while every shard is held. A save in the background would be older, and is cancelled.
    pub fn save_now(&self, keyspace: &mut Keyspace) -> io::Result<()> {
        self.cancel(Work::Save);
        let cut = Cut::new(keyspace, self.scripts.catalog(), Work::Save);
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

pub(super) fn dump_path(settings: &Settings) -> PathBuf {
    settings.dir.join(&settings.dbfilename)
}

/// A cancelled save may still have its draft while the one that replaces it is written.
pub(super) fn draft_path(settings: &Settings, is_at_once: bool) -> PathBuf {
    let prefix = if is_at_once { "temp-now" } else { "temp" };
    settings.dir.join(format!("{prefix}-{}", settings.dbfilename))
}
