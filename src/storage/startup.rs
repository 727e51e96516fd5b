//! The start of a server: which files it loads, and opening the log afterwards.

use std::fs::{self, OpenOptions};
use std::io;
use std::path::PathBuf;

use super::Storage;
use super::cut::Cut;
use super::draft::about;
use super::folder::Folder;
use super::load::Source;
use super::save::{draft_path, dump_path};
use super::status::{LogState, Work};
use crate::base::file::sync_directory_of;
use crate::config::Settings;
use crate::keyspace::Keyspace;
use crate::persist::aof::{Manifest, Part};

impl Storage {
    /// Claims the files and finds what to load, before any core runs. If that is `Some`, the server
    /// is loading until `finish_loading`.
    pub fn prepare(&self, settings: &Settings) -> io::Result<Option<Source>> {
        let dump = dump_path(settings);
        let has_dump = dump.try_exists().map_err(|error| about(&dump, error))?;
        if has_dump || !settings.save.is_empty() {
            self.claims.take(&settings.dir, &settings.dbfilename)?;
            for is_at_once in [false, true] {
                _ = fs::remove_file(draft_path(settings, is_at_once));
            }
        }
        let mut source = has_dump.then_some(Source::Dump(dump));
        if settings.appendonly {
            self.claims.take(&settings.dir, &Folder::claim_name(settings))?;
            source = Self::log_source(settings)?.or(source).or(Some(Source::Log(Vec::new())));
        }
        self.remove_spool(settings);
        self.loading.set_on(source.is_some());
        Ok(source)
    }

    pub fn dump_source(settings: &Settings) -> Source {
        Source::Dump(dump_path(settings))
    }

    /// The log's files in their order, if there are any.
    pub fn log_source(settings: &Settings) -> io::Result<Option<Source>> {
        let (folder, single) = (Folder::of(settings), single_file(settings));
        let Some(manifest) = folder.read_manifest()? else {
            if let Some(increment) = folder.find_increment() {
                let (manifest, increment) = (folder.manifest_path(), increment.display());
                let cause = format!("it is missing, though {increment} holds writes");
                return Err(about(&manifest, io::Error::other(cause)));
            }
            return Ok(single.map(|path| Source::Log(vec![path])));
        };
        let paths = manifest.base.iter().chain(&manifest.increments).map(|part| {
            let path = folder.path_of(part);
            single.clone().filter(|_| part.name == folder.stem && !path.exists()).unwrap_or(path)
        });
        Ok(Some(Source::Log(paths.collect())))
    }

    /// Every shard is held, and all has been loaded.
    pub fn finish_loading(&self, keyspace: &mut Keyspace) -> io::Result<()> {
        if keyspace.settings().appendonly {
            let cut = Cut::new(keyspace, self.scripts.catalog(), Work::Rewrite);
            self.open_log(&cut, keyspace)?;
            keyspace.set_logging(true);
        }
        self.status().saved_changes = keyspace.total_changes();
        self.end_loading();
        Ok(())
    }

    fn open_log(&self, cut: &Cut, keyspace: &Keyspace) -> io::Result<()> {
        let (folder, single) = (Folder::of(&cut.settings), single_file(&cut.settings));
        let mut manifest = match (folder.read_manifest()?, &single) {
            (Some(manifest), _) => manifest,
            (None, None) => Self::write_first_base(cut, keyspace)?,
            (None, Some(_)) => {
                let base = Some(Part { name: folder.stem.clone(), sequence: 1 });
                let manifest = Manifest { base, ..Manifest::default() };
                folder.create().and_then(|()| folder.write_manifest(&manifest))?;
                manifest
            }
        };
        // A log of one file moves into the folder, as the base that the manifest already names.
        let base = manifest.base.as_ref().map(|base| folder.path_of(base));
        if let Some((single, base)) = single.zip(base.filter(|base| !base.exists())) {
            fs::rename(&single, &base).map_err(|error| about(&single, error))?;
            sync_directory_of(&base)?;
        }
        if manifest.increments.is_empty() {
            let increment = manifest.next_increment(&folder.stem);
            folder.add_increment(&manifest, &increment)?;
            manifest.increments.push(increment);
        }
        folder.remove_history(&mut manifest);
        folder.remove_drafts();
        self.append_to(&folder, &manifest)
    }

    fn append_to(&self, folder: &Folder, manifest: &Manifest) -> io::Result<()> {
        let (mut total_bytes, mut len, mut last) = (0, 0, PathBuf::new());
        for part in manifest.base.iter().chain(&manifest.increments) {
            last = folder.path_of(part);
            len = fs::metadata(&last).map_err(|error| about(&last, error))?.len();
            total_bytes += len;
        }
        let file = OpenOptions::new().write(true).open(&last);
        self.log.open(file.map_err(|error| about(&last, error))?, len, total_bytes)?;
        let mut status = self.status();
        (status.log, status.log_base_bytes) = (LogState::On, total_bytes);
        Ok(())
    }
}

/// The log as Redis kept it before version 7.
fn single_file(settings: &Settings) -> Option<PathBuf> {
    Some(settings.dir.join(&settings.appendfilename)).filter(|path| path.is_file())
}
