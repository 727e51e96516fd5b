//! The Unix socket and its file.

use std::fs::{self, Permissions};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{FileTypeExt, MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

use socket2::{Domain, SockAddr, Socket, Type};

use super::listen::{begin, with_patience};
use crate::config::Settings;

/// Removes the file when it is dropped, unless another has taken its place.
pub struct SocketFile {
    pub path: PathBuf,
    identity: (u64, u64),
}

pub fn open(settings: &Settings) -> Result<(SocketFile, Socket), String> {
    // A socket's path must be short, so a relative one stays so if it can.
    let is_here = std::env::current_dir().is_ok_and(|here| here == settings.dir);
    let path = if is_here { Path::new("") } else { &settings.dir }.join(&settings.unixsocket);
    listen(&path, settings).map_err(|error| {
        let cause = match error.kind() {
            ErrorKind::AddrInUse => "another server is listening there. Stop it".into(),
            ErrorKind::InvalidInput => "a socket's path is at most 107 bytes. Shorten it".into(),
            _ => format!("{error}. Correct that"),
        };
        format!("cannot listen on {}: {cause}, or choose another --unixsocket", path.display())
    })
}

/// Nobody can connect before the file has its permissions, since listening comes last.
fn listen(path: &Path, settings: &Settings) -> io::Result<(SocketFile, Socket)> {
    let (address, socket) = (SockAddr::unix(path)?, Socket::new(Domain::UNIX, Type::STREAM, None)?);
    with_patience(|| remove_if_stale(path, &address).and_then(|()| socket.bind(&address)))?;
    let file = SocketFile { path: path.into(), identity: identity(path)? };
    if settings.unixsocketperm != 0 {
        fs::set_permissions(path, Permissions::from_mode(settings.unixsocketperm))?;
    }
    begin(&socket, settings.tcp_backlog)?;
    Ok((file, socket))
}

fn remove_if_stale(path: &Path, address: &SockAddr) -> io::Result<()> {
    let Ok(metadata) = fs::symlink_metadata(path) else { return Ok(()) };
    if !metadata.file_type().is_socket() {
        return Err(io::Error::other("a file that is not a socket is in the way"));
    }
    match Socket::new(Domain::UNIX, Type::STREAM.nonblocking(), None)?.connect(address) {
        Err(error) if error.kind() == ErrorKind::ConnectionRefused => fs::remove_file(path),
        Err(error) if error.kind() == ErrorKind::PermissionDenied => Err(error),
        _ => Ok(()),
    }
}

fn identity(path: &Path) -> io::Result<(u64, u64)> {
    fs::symlink_metadata(path).map(|metadata| (metadata.dev(), metadata.ino()))
}

impl Drop for SocketFile {
    fn drop(&mut self) {
        if identity(&self.path).is_ok_and(|found| found == self.identity) {
            _ = fs::remove_file(&self.path);
        }
    }
}
