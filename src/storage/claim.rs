//! Keeps a second server away from the files that this one uses.
//!
//! Those files are replaced by renaming, so the lock is on their directory, at a place that stands
//! for the name. That leaves no lock file, and lets servers with different names share a directory.
//! A directory takes only read locks, so each server takes one and then looks for another's.

use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use crate::base::lock::lock;

/// The oldest claim is given up past this, which only changing `dir` or `dbfilename` can reach.
const MAX_CLAIMS: usize = 8;

#[derive(Default)]
pub struct Claims(Mutex<Vec<(PathBuf, File)>>);

impl Claims {
    /// Claims `name` in `directory` for the life of the process, unless that is done.
    pub fn take(&self, directory: &Path, name: &str) -> io::Result<()> {
        let (mut claims, path) = (lock(&self.0), directory.join(name));
        if claims.iter().any(|(claimed, _)| *claimed == path) {
            return Ok(());
        }
        let (file, place) = (File::open(directory)?, place_of(name));
        control(&file, libc::F_OFD_SETLK, libc::F_RDLCK, place)?;
        if control(&file, libc::F_OFD_GETLK, libc::F_WRLCK, place)? != libc::F_UNLCK {
            let cause = format!("another server is using {}", path.display());
            return Err(io::Error::new(io::ErrorKind::ResourceBusy, cause));
        }
        if claims.len() == MAX_CLAIMS {
            claims.remove(0);
        }
        claims.push((path, file));
        Ok(())
    }
}

fn place_of(name: &str) -> libc::off_t {
    let [a, b, c, d, e, f, g, ..] = sha1_smol::Sha1::from(name).digest().bytes();
    i64::from_le_bytes([a, b, c, d, e, f, g, 0])
}

/// Returns the kind of lock that the kernel leaves in the request.
fn control(file: &File, action: i32, kind: i32, place: libc::off_t) -> io::Result<i32> {
    let (l_type, l_whence) = (kind as i16, libc::SEEK_SET as i16);
    let mut request = libc::flock { l_type, l_whence, l_start: place, l_len: 1, l_pid: 0 };
    // SAFETY: both actions take a pointer to one `flock`, which outlives the call.
    match unsafe { libc::fcntl(file.as_raw_fd(), action, &mut request) } {
        0 => Ok(request.l_type.into()),
        _ => Err(io::Error::last_os_error()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_has_one_owner_until_that_has_gone() {
        let (folder, first, second) =
            (tempfile::tempdir().unwrap(), Claims::default(), Claims::default());
        first.take(folder.path(), "a").unwrap();
        first.take(folder.path(), "a").unwrap();
        second.take(folder.path(), "b").unwrap();
        let refusal = second.take(folder.path(), "a").unwrap_err();
        assert_eq!(refusal.kind(), io::ErrorKind::ResourceBusy);
        drop(first);
        second.take(folder.path(), "a").unwrap();
    }
}
