//! A blocking connection to another server, in the clear or under TLS: to a master, or to MIGRATE's
//! target.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{SocketAddr, TcpStream, ToSocketAddrs};
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustls::pki_types::ServerName;
use rustls::{ClientConnection, Stream};
use socket2::{Domain, Socket, Type};

use super::tls::Tls;

pub struct Outbound {
    pub socket: TcpStream,
    tls: Option<Box<ClientConnection>>,
}

/// Is told how long a step has taken so far, and fails if that is to be given up.
type Patience<'a> = &'a mut dyn FnMut(Duration) -> io::Result<()>;

impl Outbound {
    /// Tries the host's addresses in turn. No single wait on the socket, now or later, outlasts `tick`.
    pub fn connect(host: &str, port: u16, tick: Duration, patience: Patience) -> io::Result<Self> {
        let mut socket = Err(io::Error::other("its name has no address"));
        for address in (host, port).to_socket_addrs()? {
            socket = socket.or_else(|_| connect_to(address, tick, patience));
        }
        let socket = socket?;
        socket.set_nodelay(true)?;
        socket.set_read_timeout(Some(tick))?;
        socket.set_write_timeout(Some(tick))?;
        Ok(Self { socket, tls: None })
    }

    /// Shakes hands, and speaks TLS from then on.
    pub fn secure(&mut self, terms: &Tls, host: &str, patience: Patience) -> io::Result<()> {
        let ip = self.socket.peer_addr()?.ip();
        let name = ServerName::try_from(host.to_owned()).unwrap_or(ip.into());
        let (mut tls, start) = (terms.call(name).map_err(io::Error::other)?, Instant::now());
        while tls.is_handshaking() {
            match tls.complete_io(&mut self.socket) {
                Err(error) if !is_passing(&error) => {
                    return Err(io::Error::other(format!("the TLS handshake failed: {error}")));
                }
                _ if tls.is_handshaking() => patience(start.elapsed())?,
                _ => {}
            }
        }
        self.tls = Some(Box::new(tls));
        Ok(())
    }
}

impl Read for Outbound {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self.tls.as_deref_mut() {
            Some(tls) => Stream::new(tls, &mut self.socket).read(buffer),
            None => self.socket.read(buffer),
        }
    }
}

impl Write for Outbound {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match self.tls.as_deref_mut() {
            Some(tls) => Stream::new(tls, &mut self.socket).write(bytes),
            None => self.socket.write(bytes),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        self.tls.as_deref_mut().map_or(Ok(()), |tls| Stream::new(tls, &mut self.socket).flush())
    }
}

/// The socket does not block. It becomes writable once it has connected or failed.
pub fn begin_connecting(address: SocketAddr) -> io::Result<TcpStream> {
    let socket = Socket::new(Domain::for_address(address), Type::STREAM.nonblocking(), None)?;
    match socket.connect(&address.into()) {
        Err(error) if error.raw_os_error() != Some(libc::EINPROGRESS) => Err(error),
        _ => Ok(socket.into()),
    }
}

/// The local address and the remote one.
pub fn ends_of(socket: &TcpStream) -> io::Result<(SocketAddr, SocketAddr)> {
    let (local, remote) = (socket.local_addr()?, socket.peer_addr()?);
    // Calling a free local port again and again, the kernel at last calls from that very port.
    if local == remote { Err(ErrorKind::ConnectionRefused.into()) } else { Ok((local, remote)) }
}

/// Whether a call on a socket has only ended early, and may be made again.
#[inline]
pub fn is_passing(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted)
}

fn connect_to(address: SocketAddr, tick: Duration, patience: Patience) -> io::Result<TcpStream> {
    let (socket, start) = (begin_connecting(address)?, Instant::now());
    let tick = Timespec::try_from(tick).map_err(io::Error::other)?;
    while poll(&mut [PollFd::new(&socket, PollFlags::OUT)], Some(&tick)).unwrap_or(0) == 0 {
        patience(start.elapsed())?;
    }
    socket.take_error()?.map_or_else(|| ends_of(&socket), Err)?;
    socket.set_nonblocking(false).map(|()| socket)
}
