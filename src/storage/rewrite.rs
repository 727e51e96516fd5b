//! Gives the log a new base, which takes the place of all its earlier files.
//!
//! The manifest lists a whole history at every moment. A rewrite first adds an increment for the
//! changes after its cut, and at last lists only the new base and that increment. If the files on the
//! disk are not such a history, because the log was off or is broken, the increment is kept out of
//! the manifest until the base is there.

use std::fs::{self, File};
use std::io;

use super::Storage;
use super::cut::Cut;
use super::draft::{Draft, about};
use super::folder::Folder;
use super::status::{LogState, Work};
use crate::base::file::sync_directory_of;
use crate::keyspace::{Keyspace, Snapshot};
use crate::persist::aof::{Manifest, Part};

/// What becomes of the changes that are made during a rewrite.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Increment {
    /// The log is off.
    None,
    Continuing,
    Fresh,
}

impl Storage {
    /// Ends the log's present file at a rewrite's cut. Every shard is held.
    pub(super) fn cut_log(&self, keyspace: &mut Keyspace) -> Increment {
        if !keyspace.settings().appendonly {
            // A transaction may just have switched it off, and the rewrite will delete its file.
            self.close_log(keyspace);
            return Increment::None;
        }
        keyspace.set_logging(true);
        self.log.announce_switch();
        let mut status = self.status();
        if status.log == LogState::On && !self.log.is_broken() {
            return Increment::Continuing;
        }
        status.log = LogState::AwaitingBase;
        Increment::Fresh
    }

    pub(super) fn close_log(&self, keyspace: &mut Keyspace) {
        if self.status().log != LogState::Off {
            self.cancel(Work::Rewrite);
            keyspace.set_logging(false);
            self.log.close();
            self.status().log = LogState::Off;
        }
    }

    /// Runs on the writing thread.
    pub(super) fn rewrite(
        &self,
        cut: &Cut,
        snapshot: &Snapshot,
        kind: Increment,
    ) -> io::Result<()> {
        let folder = Folder::of(&cut.settings);
        let begun = self.begin_rewrite(cut, &folder, kind);
        let (old, increment, kind) = begun.inspect_err(|_| self.log.abandon_switch())?;
        let draft = cut.write(Draft::create(folder.draft_path("base"))?, snapshot)?;
        let (base, base_bytes) = (old.next_base(&folder.stem), draft.len());
        let history = old.base.into_iter().chain(old.increments).chain(old.history).collect();
        let mut manifest = Manifest { history, ..Manifest::default() };
        self.commit(snapshot, || {
            draft.rename(&folder.path_of(&base))?;
            manifest.base = Some(base);
            if kind == Increment::Fresh {
                if manifest.history.is_empty() {
                    // An increment without a manifest would keep the server from starting.
                    folder.write_manifest(&manifest)?;
                }
                let path = folder.path_of(&increment);
                fs::rename(folder.draft_path("incr"), &path)?;
                sync_directory_of(&path)?;
            }
            manifest.increments.extend((kind != Increment::None).then_some(increment));
            folder.write_manifest(&manifest)?;
            if kind != Increment::None {
                self.log.rebase(base_bytes);
                let mut status = self.status();
                (status.log, status.log_base_bytes) = (LogState::On, self.log.total_bytes());
            }
            Ok(())
        })?;
        folder.remove_history(&mut manifest);
        tracing::info!("Background AOF rewrite finished successfully");
        Ok(())
    }

    /// Writes the first base of a log, before the server takes any write.
    pub(super) fn write_first_base(cut: &Cut, keyspace: &Keyspace) -> io::Result<Manifest> {
        let (folder, empty) = (Folder::of(&cut.settings), Manifest::default());
        folder.create()?;
        let base = empty.next_base(&folder.stem);
        let draft = cut.write_held(Draft::create(folder.draft_path("base"))?, keyspace)?;
        draft.rename(&folder.path_of(&base))?;
        Ok(Manifest { base: Some(base), ..empty })
    }

    fn begin_rewrite(
        &self,
        cut: &Cut,
        folder: &Folder,
        mut kind: Increment,
    ) -> io::Result<(Manifest, Part, Increment)> {
        self.claims.take(&cut.settings.dir, &Folder::claim_name(&cut.settings))?;
        folder.create()?;
        let old = folder.read_manifest()?;
        if old.is_none() && kind == Increment::Continuing {
            // Somebody has deleted the files, so there is no history left to go on with.
            (kind, self.status().log) = (Increment::Fresh, LogState::AwaitingBase);
        }
        let old = old.unwrap_or_default();
        let increment = old.next_increment(&folder.stem);
        match kind {
            Increment::None => {}
            Increment::Continuing => {
                self.log.switch(true, || folder.add_increment(&old, &increment))?
            }
            Increment::Fresh => self.log.switch(false, || {
                // The log may still be writing to the draft of a rewrite that failed.
                let path = folder.draft_path("incr");
                _ = fs::remove_file(&path);
                File::create(&path).map_err(|error| about(&path, error))
            })?,
        }
        Ok((old, increment, kind))
    }
}
