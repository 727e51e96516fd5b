//! The socket to the master, in the clear or under TLS. No wait on it outlasts `repl-timeout` or
//! the link's epoch.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{SocketAddr, TcpStream, ToSocketAddrs};
use std::ops::Range;
use std::os::fd::AsRawFd;
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustls::pki_types::ServerName;
use rustls::{ClientConnection, StreamOwned};
use socket2::{Domain, Socket, Type};

use super::{TICK, called_off};
use crate::base::limits::{MAX_LINE_BYTES, STRETCH_BYTES};
use crate::config::{MasterAddress, Settings};
use crate::server::{Address, Epoch, Peer, Server};

pub struct Wire<'a> {
    watch: Watch<'a>,
    stream: Box<dyn Stream>,
    pub peer: Peer,
    buffer: Box<[u8]>,
    unread: Range<usize>,
}

trait Stream: Read + Write {}
impl<T: Read + Write> Stream for T {}

/// Decides whether a wait may go on.
struct Watch<'a> {
    server: &'a Server,
    epoch: Epoch,
    settings: Settings,
    settings_version: usize,
    heard: Instant,
}

impl<'a> Wire<'a> {
    pub fn connect(server: &'a Server, epoch: Epoch, master: &MasterAddress) -> io::Result<Self> {
        let settings_version = server.shards.settings_version();
        let settings = server.shards.copy_settings();
        let mut watch = Watch { server, epoch, settings, settings_version, heard: Instant::now() };
        let mut socket = Err(io::Error::other("its name has no address"));
        for address in (master.host.as_str(), master.port).to_socket_addrs()? {
            socket = socket.or_else(|_| watch.connect(address));
        }
        let socket = socket?;
        let (remote, local) = (socket.peer_addr()?, socket.local_addr()?);
        // Connecting again and again to a free local port, the kernel at last picks that very port.
        if remote == local {
            return Err(ErrorKind::ConnectionRefused.into());
        }
        socket.set_nodelay(true)?;
        socket.set_read_timeout(Some(TICK))?;
        socket.set_write_timeout(Some(Duration::from_secs(watch.settings.repl_timeout)))?;
        server.note_link_socket(epoch, socket.try_clone()?);
        let address = if watch.settings.tls_replication { Address::Tls } else { Address::Tcp };
        let peer = Peer {
            descriptor: socket.as_raw_fd(),
            address: address(remote),
            local_address: address(local),
        };
        let stream: Box<dyn Stream> =
            if peer.is_tls() { Box::new(watch.secure(socket, master)?) } else { Box::new(socket) };
        Ok(Self { watch, stream, peer, buffer: vec![0; STRETCH_BYTES].into(), unread: 0..0 })
    }

    /// As of the last wait.
    pub fn settings(&self) -> &Settings {
        &self.watch.settings
    }

    pub fn send(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.stream.write_all(bytes).and_then(|()| self.stream.flush())
    }

    pub fn unread(&self) -> &[u8] {
        &self.buffer[self.unread.clone()]
    }

    pub fn consume(&mut self, len: usize) {
        self.unread.start += len;
    }

    /// Follows a time in which the master was waiting for this server, and had nothing to say.
    pub fn restart_timeout(&mut self) {
        self.watch.heard = Instant::now();
    }

    /// Fails if the link has been called off.
    pub fn look_around(&mut self) -> io::Result<()> {
        self.watch.look_around()
    }

    /// Waits for a tick at most, unless something is unread.
    pub fn receive(&mut self) -> io::Result<()> {
        self.look_around()?;
        if !self.unread.is_empty() {
            return Ok(());
        }
        let len = match self.stream.read(&mut self.buffer) {
            Err(error) if is_pause(&error) => return self.watch.check_silence(),
            Err(error) if error.kind() != ErrorKind::UnexpectedEof => return Err(error),
            Ok(0) | Err(_) => return Err(io::Error::other("the connection was closed")),
            Ok(len) => len,
        };
        (self.unread, self.watch.heard) = (0..len, Instant::now());
        self.watch.server.replication.received_bytes.add(len);
        self.watch.server.note_link_progress(|_| {});
        Ok(())
    }

    pub fn byte(&mut self) -> io::Result<u8> {
        while self.unread.is_empty() {
            self.receive()?;
        }
        self.consume(1);
        Ok(self.buffer[self.unread.start - 1])
    }

    /// Without its end.
    pub fn line(&mut self) -> io::Result<Vec<u8>> {
        let mut line = Vec::new();
        while line.len() < MAX_LINE_BYTES {
            match self.byte()? {
                b'\n' => return Ok(line.trim_ascii_end().into()),
                byte => line.push(byte),
            }
        }
        Err(io::Error::other(format!("it sent a line of more than {MAX_LINE_BYTES} bytes")))
    }
}

impl Watch<'_> {
    fn connect(&mut self, address: SocketAddr) -> io::Result<TcpStream> {
        self.heard = Instant::now();
        let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
        socket.set_nonblocking(true)?;
        if let Err(error) = socket.connect(&address.into())
            && error.raw_os_error() != Some(libc::EINPROGRESS)
        {
            return Err(error);
        }
        let tick = Timespec::try_from(TICK).map_err(io::Error::other)?;
        while poll(&mut [PollFd::new(&socket, PollFlags::OUT)], Some(&tick)).unwrap_or(0) == 0 {
            self.look_around().and_then(|()| self.check_silence())?;
        }
        socket.take_error()?.map_or(Ok(()), Err)?;
        socket.set_nonblocking(false).map(|()| socket.into())
    }

    fn secure(
        &mut self,
        mut socket: TcpStream,
        master: &MasterAddress,
    ) -> io::Result<impl Stream + use<>> {
        let config = self.server.tls.client_config().ok_or(io::Error::other("TLS is off"))?;
        let name =
            ServerName::try_from(master.host.clone()).unwrap_or(socket.peer_addr()?.ip().into());
        let mut tls = ClientConnection::new(config, name).map_err(io::Error::other)?;
        while tls.is_handshaking() {
            match tls.complete_io(&mut socket) {
                Err(error) if !is_pause(&error) => {
                    return Err(io::Error::other(format!("the TLS handshake failed: {error}")));
                }
                _ => self.look_around().and_then(|()| self.check_silence())?,
            }
        }
        Ok(StreamOwned::new(tls, socket))
    }

    fn look_around(&mut self) -> io::Result<()> {
        let version = self.server.shards.settings_version();
        if std::mem::replace(&mut self.settings_version, version) != version {
            self.settings = self.server.shards.copy_settings();
        }
        let is_over = self.server.is_stopping() || self.server.link_epoch() != self.epoch;
        if is_over { Err(called_off()) } else { Ok(()) }
    }

    fn check_silence(&self) -> io::Result<()> {
        if self.heard.elapsed().as_secs() < self.settings.repl_timeout {
            return Ok(());
        }
        Err(io::Error::other("it has been silent for repl-timeout"))
    }
}

fn is_pause(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted)
}
