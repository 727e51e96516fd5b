//! A TCP or Unix socket whose waits end at Ctrl-C, or at a deadline.

use std::fmt;
use std::io::{self, Read, Write};
use std::net::{TcpStream, ToSocketAddrs};
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags, Timespec, poll};

use crate::limits::CONNECT_TIME;
use crate::terminal::is_interrupted;

/// How late a Ctrl-C is seen that comes just before a wait begins.
const LONGEST_WAIT: Duration = Duration::from_millis(500);

#[derive(Clone, Debug, PartialEq)]
pub enum Address {
    Tcp { host: String, port: u16 },
    Unix(PathBuf),
}

pub struct Socket {
    socket: socket2::Socket,
    /// After it, a read that would wait fails with `TimedOut`.
    pub deadline: Option<Instant>,
}

impl Socket {
    pub fn connect(address: &Address) -> io::Result<Self> {
        let socket = match address {
            Address::Tcp { host, port } => connect_tcp(host, *port)?,
            Address::Unix(path) => UnixStream::connect(path)?.into(),
        };
        Ok(Self { socket, deadline: None })
    }
}

impl Read for Socket {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            check_interrupt()?;
            let left = self.deadline.map(|end| end.saturating_duration_since(Instant::now()));
            let wait = left.unwrap_or(LONGEST_WAIT).min(LONGEST_WAIT);
            let wait = Timespec::try_from(wait).map_err(io::Error::other)?;
            match poll(&mut [PollFd::new(&self.socket, PollFlags::IN)], Some(&wait)) {
                Ok(0) if left == Some(Duration::ZERO) => return Err(io::ErrorKind::TimedOut.into()),
                Ok(0) | Err(rustix::io::Errno::INTR) => {}
                Ok(_) => return self.socket.read(buffer),
                Err(error) => return Err(error.into()),
            }
        }
    }
}

impl Write for Socket {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        check_interrupt()?;
        self.socket.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl fmt::Display for Address {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Tcp { host, port } if host.contains(':') => write!(formatter, "[{host}]:{port}"),
            Self::Tcp { host, port } => write!(formatter, "{host}:{port}"),
            Self::Unix(path) => path.display().fmt(formatter),
        }
    }
}

fn connect_tcp(host: &str, port: u16) -> io::Result<socket2::Socket> {
    let mut failure = io::Error::other("the host has no address");
    for address in (host, port).to_socket_addrs()? {
        match TcpStream::connect_timeout(&address, CONNECT_TIME) {
            Ok(stream) => {
                stream.set_nodelay(true)?;
                let socket = socket2::Socket::from(stream);
                let keepalive = socket2::TcpKeepalive::new().with_time(Duration::from_secs(15));
                socket.set_tcp_keepalive(&keepalive)?;
                return Ok(socket);
            }
            Err(error) => failure = error,
        }
    }
    Err(failure)
}

/// The error is not of the kind `Interrupted`, on which callers would try again.
fn check_interrupt() -> io::Result<()> {
    if is_interrupted() { Err(io::Error::other("interrupted")) } else { Ok(()) }
}
