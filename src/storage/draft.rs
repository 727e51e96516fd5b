//! Files that take their names only once they are whole and on the disk, or never.

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::fd::AsRawFd;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::base::file::sync_directory_of;

/// The kernel is asked to start writing this often, so that the last sync has little left to do.
const WRITEBACK_BYTES: u64 = 8 << 20;

/// It is deleted if it is dropped before `rename`.
pub struct Draft {
    file: File,
    path: Option<PathBuf>,
    len: u64,
    written_back: u64,
}

impl Draft {
    /// Takes the place of any draft that an earlier run left there.
    pub fn create(path: PathBuf) -> io::Result<Self> {
        let file = File::create(&path).map_err(|error| about(&path, error))?;
        Ok(Self { file, path: Some(path), len: 0, written_back: 0 })
    }

    pub fn len(&self) -> u64 {
        self.len
    }

    /// A second handle, for reading it from its start.
    pub fn open(&self) -> io::Result<File> {
        File::open(self.path.as_ref().ok_or(io::ErrorKind::NotFound)?)
    }

    pub fn sync(&self) -> io::Result<()> {
        self.file.sync_all()
    }

    /// Follows `sync`.
    pub fn rename(mut self, path: &Path) -> io::Result<()> {
        if let Some(draft) = &self.path {
            fs::rename(draft, path).map_err(|error| about(path, error))?;
        }
        self.path = None;
        sync_directory_of(path)
    }
}

impl Write for Draft {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let len = self.file.write(bytes)?;
        self.len += len as u64;
        if self.len - self.written_back >= WRITEBACK_BYTES {
            let start = std::mem::replace(&mut self.written_back, self.len) as i64;
            // SAFETY: the call takes no pointer. It is a hint, and `sync` reports any failure.
            unsafe {
                libc::sync_file_range(self.file.as_raw_fd(), start, 0, libc::SYNC_FILE_RANGE_WRITE)
            };
        }
        Ok(len)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        if let Some(path) = &self.path {
            _ = fs::remove_file(path);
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

/// The same error, naming its file.
pub fn about(path: &Path, error: io::Error) -> io::Error {
    io::Error::new(error.kind(), format!("{}: {error}", path.display()))
}
