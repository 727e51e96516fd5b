//! Running as a service: in the background, with a pid file, or under systemd.

use std::fs::{self, File, OpenOptions};
use std::io::{self, PipeReader, PipeWriter, Read, Write};
use std::os::fd::AsRawFd;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::OpenOptionsExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::path::{Path, PathBuf};

use crate::config::{Settings, Supervision};

/// What a daemon tells its parent in place of a failure's message.
const READY: &str = "\0";

/// Tells whoever started the server how it fares.
pub struct Service {
    /// Open until the parent has been told how the start went.
    parent: Option<PipeWriter>,
    pidfile: Option<PathBuf>,
    is_supervised: bool,
}

pub enum Role {
    Server(Service),
    /// The process that started a daemon, which is now ready.
    Parent,
}

impl Service {
    /// Forks if `daemonize` asks for it, so the process must still have only one thread. The parent
    /// then waits, and gets the daemon's failure as its own.
    pub fn begin(settings: &Settings) -> Result<Role, String> {
        let is_supervised = settings.is_supervised();
        if settings.supervised == Supervision::Systemd && !is_supervised {
            tracing::warn!("supervised is systemd, but NOTIFY_SOCKET is not set. Use Type=notify");
        }
        let mut service = Self { parent: None, pidfile: None, is_supervised };
        if settings.daemonize && !is_supervised {
            let failure = |error| format!("cannot go into the background: {error}");
            let (reader, writer) = io::pipe().map_err(failure)?;
            let nowhere = OpenOptions::new().read(true).write(true).open("/dev/null");
            if !fork_and_detach(&nowhere.map_err(failure)?).map_err(failure)? {
                drop(writer);
                return await_daemon(reader).map(|()| Role::Parent);
            }
            service.parent = Some(writer);
        }
        Ok(Role::Server(service))
    }

    /// Comes once the ports and files are this server's, so that a second one, which is about to
    /// fail, leaves the first's pid file alone. As in Redis, a failure is only a warning.
    pub fn report_loading(&mut self, settings: &Settings) {
        self.notify("STATUS=Loading the data\n");
        let Some(path) = settings.pidfile.as_ref().map(|path| settings.dir.join(path)) else {
            return;
        };
        match write_pid(&path) {
            Ok(()) => self.pidfile = Some(path),
            Err(error) => tracing::warn!("cannot write the pidfile {}: {error}", path.display()),
        }
    }

    pub fn report_ready(&mut self) {
        self.notify("STATUS=Ready to accept connections\nREADY=1\n");
        self.tell_parent(READY);
    }

    /// Comes only when the server is sure to stop: systemd kills one that says so and goes on.
    pub fn report_stopping(&self) {
        self.notify("STATUS=Stopping\nSTOPPING=1\n");
    }

    pub fn end(mut self, failure: Option<&str>) {
        if let Some(path) = &self.pidfile
            && fs::read_to_string(path).is_ok_and(|text| text == pid_line())
        {
            _ = fs::remove_file(path);
        }
        self.tell_parent(failure.unwrap_or("the server was stopped before it was ready"));
    }

    fn notify(&self, state: &str) {
        if self.is_supervised
            && let Err(error) = send_to_manager(state)
        {
            tracing::warn!("cannot notify systemd: {error}");
        }
    }

    fn tell_parent(&mut self, news: &str) {
        if let Some(mut parent) = self.parent.take() {
            _ = parent.write_all(news.as_bytes());
        }
    }
}

/// Says whether this is the child, which has left the terminal and the standard streams.
fn fork_and_detach(nowhere: &File) -> io::Result<bool> {
    // SAFETY: the process has one thread, so the child finds no lock held. The other calls take no
    // pointers, and replace only the standard descriptors, which nothing owns.
    unsafe {
        match libc::fork() {
            -1 => return Err(io::Error::last_os_error()),
            0 => libc::setsid(),
            _ => return Ok(false),
        };
        for descriptor in [libc::STDIN_FILENO, libc::STDOUT_FILENO, libc::STDERR_FILENO] {
            libc::dup2(nowhere.as_raw_fd(), descriptor);
        }
    }
    Ok(true)
}

fn await_daemon(mut daemon: PipeReader) -> Result<(), String> {
    let mut news = String::new();
    _ = daemon.read_to_string(&mut news);
    match news.as_str() {
        READY => Ok(()),
        "" => Err("the server was killed before it was ready".into()),
        _ => Err(news),
    }
}

/// In a container the socket may be an abstract one, which is written with a leading `@`.
fn send_to_manager(state: &str) -> io::Result<()> {
    let socket = std::env::var_os("NOTIFY_SOCKET").unwrap_or_default();
    let address = match socket.as_bytes().strip_prefix(b"@") {
        Some(name) => SocketAddr::from_abstract_name(name)?,
        None => SocketAddr::from_pathname(&socket)?,
    };
    UnixDatagram::unbound()?.send_to_addr(state.as_bytes(), &address).map(drop)
}

/// A link is not followed, since the folder may be open to other users.
fn write_pid(path: &Path) -> io::Result<()> {
    let mut options = OpenOptions::new();
    options.write(true).create(true).truncate(true).mode(0o644).custom_flags(libc::O_NOFOLLOW);
    options.open(path)?.write_all(pid_line().as_bytes())
}

fn pid_line() -> String {
    format!("{}\n", std::process::id())
}
