//! Changing files so that a crash leaves none half written.

use std::fs::{self, File, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, fchown};
use std::path::Path;

/// A crash leaves the old file or the new one. A symbolic link stays, and its target is replaced.
/// It keeps its owner and permissions. Calls for one file must not overlap.
pub fn replace_file(path: &Path, text: &[u8]) -> io::Result<()> {
    let path = fs::canonicalize(path).unwrap_or_else(|_| path.into());
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let draft = path.with_file_name(format!(".{name}.{}.draft", std::process::id()));
    _ = fs::remove_file(&draft);
    let result = write_draft(&draft, &path, text).and_then(|()| fs::rename(&draft, &path));
    result.inspect_err(|_| _ = fs::remove_file(&draft))?;
    sync_directory_of(&path)
}

/// Makes the file's name last through a power cut.
pub fn sync_directory_of(path: &Path) -> io::Result<()> {
    match File::open(path.parent().unwrap_or(path))?.sync_all() {
        // Some file systems cannot sync a directory, and have no need to.
        Err(error) if error.kind() == io::ErrorKind::InvalidInput => Ok(()),
        result => result,
    }
}

fn write_draft(draft: &Path, original: &Path, text: &[u8]) -> io::Result<()> {
    let mut file = OpenOptions::new().write(true).create_new(true).mode(0o600).open(draft)?;
    if let Ok(metadata) = fs::metadata(original) {
        // Only root can give a file away, and others only to a group of their own.
        _ = fchown(&file, None, Some(metadata.gid()));
        _ = fchown(&file, Some(metadata.uid()), None);
        file.set_permissions(metadata.permissions())?;
    }
    file.write_all(text)?;
    file.sync_all()
}
