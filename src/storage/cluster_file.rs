//! A cluster node's `nodes.conf` on the disk.

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::PathBuf;

use super::claim::Claims;
use super::draft::{Draft, about};
use crate::base::limits::MAX_CLUSTER_FILE_BYTES;
use crate::config::Settings;

pub struct ClusterFile {
    pub path: PathBuf,
    /// Two servers with one file would be one node twice.
    _claim: Claims,
}

impl ClusterFile {
    /// Also returns its text, which is empty if there is no file yet.
    pub fn open(settings: &Settings) -> io::Result<(Self, String)> {
        let path = std::path::absolute(settings.dir.join(&settings.cluster_config_file))?;
        let (Some(directory), Some(name)) = (path.parent(), path.file_name()) else {
            return Err(about(&path, io::Error::other("that is not a file's name")));
        };
        let claim = Claims::default();
        claim.take(directory, &name.to_string_lossy()).map_err(|error| match error.kind() {
            io::ErrorKind::ResourceBusy => error,
            _ => about(directory, error),
        })?;
        let file = Self { path, _claim: claim };
        let text = file.read().map_err(|error| about(&file.path, error))?;
        Ok((file, text))
    }

    /// A crash leaves the old text or the new one, and after this returns, the new one.
    pub fn replace(&self, text: &str) -> io::Result<()> {
        let mut draft = Draft::create(self.path.with_added_extension("tmp"))?;
        let written = draft.write_all(text.as_bytes()).and_then(|()| draft.sync());
        written.map_err(|error| about(&self.path, error))?;
        draft.rename(&self.path)
    }

    fn read(&self) -> io::Result<String> {
        match self.path.metadata() {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(String::new()),
            Err(error) => return Err(error),
            Ok(found) if !found.is_file() => return Err(io::Error::other("it is no regular file")),
            Ok(found) if found.len() > MAX_CLUSTER_FILE_BYTES as u64 => {
                return Err(io::Error::other(format!("it is past {MAX_CLUSTER_FILE_BYTES} bytes")));
            }
            Ok(_) => {}
        }
        let mut text = String::new();
        File::open(&self.path)?.read_to_string(&mut text)?;
        Ok(text)
    }
}
