//! The log's folder: a manifest, and the base and increments that it lists.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::path::PathBuf;

use super::draft::{Draft, about};
use crate::base::file::sync_directory_of;
use crate::base::limits::MAX_MANIFEST_BYTES;
use crate::config::Settings;
use crate::persist::aof::{Manifest, Part};

pub struct Folder {
    pub path: PathBuf,
    /// What the names of its files begin with.
    pub stem: String,
}

impl Folder {
    pub fn of(settings: &Settings) -> Self {
        let path = settings.dir.join(&settings.appenddirname);
        Self { path, stem: settings.appendfilename.clone() }
    }

    /// Its name among the claims on `dir`, where it may not yet exist.
    pub fn claim_name(settings: &Settings) -> String {
        format!("{}/{}", settings.appenddirname, settings.appendfilename)
    }

    pub fn create(&self) -> io::Result<()> {
        match fs::create_dir(&self.path) {
            Ok(()) => sync_directory_of(&self.path),
            Err(error) if error.kind() == ErrorKind::AlreadyExists => Ok(()),
            Err(error) => Err(about(&self.path, error)),
        }
    }

    pub fn path_of(&self, part: &Part) -> PathBuf {
        self.path.join(&part.name)
    }

    /// Where a `base`, an `incr` or a `manifest` lies until it counts.
    pub fn draft_path(&self, kind: &str) -> PathBuf {
        self.path.join(format!("temp-{}.{kind}", self.stem))
    }

    pub fn manifest_path(&self) -> PathBuf {
        self.path.join(format!("{}.manifest", self.stem))
    }

    pub fn read_manifest(&self) -> io::Result<Option<Manifest>> {
        let path = self.manifest_path();
        if path.metadata().is_ok_and(|found| found.len() > MAX_MANIFEST_BYTES as u64) {
            let cause = format!("it is longer than {MAX_MANIFEST_BYTES} bytes");
            return Err(about(&path, io::Error::other(cause)));
        }
        match fs::read(&path) {
            Ok(text) => Manifest::parse(&text).map(Some).map_err(|error| {
                let offset = error.offset;
                io::Error::other(format!("{}, offset {offset}: {error}", path.display()))
            }),
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            Err(error) => Err(about(&path, error)),
        }
    }

    pub fn write_manifest(&self, manifest: &Manifest) -> io::Result<()> {
        let mut draft = Draft::create(self.draft_path("manifest"))?;
        draft.write_all(manifest.to_text().as_bytes())?;
        draft.sync()?;
        draft.rename(&self.manifest_path())
    }

    /// Adds an empty increment to the folder and to its manifest.
    pub fn add_increment(&self, manifest: &Manifest, increment: &Part) -> io::Result<File> {
        let path = self.path_of(increment);
        let file = File::create(&path).map_err(|error| about(&path, error))?;
        let mut longer = manifest.clone();
        longer.increments.push(increment.clone());
        sync_directory_of(&path).and_then(|()| self.write_manifest(&longer))?;
        Ok(file)
    }

    /// An increment with writes in it. Without a manifest, it means that the manifest was lost.
    pub fn find_increment(&self) -> Option<PathBuf> {
        let is_increment = |entry: &fs::DirEntry| {
            let name = entry.file_name().to_string_lossy().into_owned();
            name.strip_prefix(&self.stem).is_some_and(|rest| rest.starts_with('.'))
                && name.ends_with(".incr.aof")
                && entry.metadata().is_ok_and(|metadata| metadata.len() > 0)
        };
        fs::read_dir(&self.path).ok()?.flatten().find(is_increment).map(|entry| entry.path())
    }

    /// Replaced files stay in the manifest until they are deleted, so that a crash strands none.
    pub fn remove_history(&self, manifest: &mut Manifest) {
        if manifest.history.is_empty() {
            return;
        }
        for part in manifest.history.drain(..) {
            _ = fs::remove_file(self.path_of(&part));
        }
        // If this fails, the manifest on the disk is still a good one.
        _ = self.write_manifest(manifest);
    }

    pub fn remove_drafts(&self) {
        for kind in ["base", "incr", "manifest"] {
            _ = fs::remove_file(self.draft_path(kind));
        }
    }
}
