//! The file in which a replica keeps its master's snapshot until that is whole.

use std::fs::{self, File};
use std::io::{self, Seek, Write};
use std::path::PathBuf;

use rustix::fs::{MemfdFlags, memfd_create};

use super::Storage;
use super::draft::Draft;
use super::save::dump_path;
use crate::config::Settings;

/// A master's snapshot on its way in.
pub enum Spool {
    Disk(Draft),
    Memory(File),
}

impl Storage {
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

fn spool_name(settings: &Settings) -> String {
    format!("temp-sync-{}", settings.dbfilename)
}

fn spool_path(settings: &Settings) -> PathBuf {
    settings.dir.join(spool_name(settings))
}
