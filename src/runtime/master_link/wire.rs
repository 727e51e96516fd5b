//! The socket to the master, in the clear or under TLS. No wait on it outlasts `repl-timeout` or
//! the link's epoch.

use std::io::{self, ErrorKind, Read, Write};
use std::ops::Range;
use std::os::fd::AsRawFd;
use std::time::{Duration, Instant};

use super::{TICK, called_off};
use crate::base::limits::{MAX_LINE_BYTES, STRETCH_BYTES};
use crate::config::{MasterAddress, Settings};
use crate::server::outbound::{Outbound, is_passing};
use crate::server::{Address, Epoch, Peer, Server};

pub struct Wire<'a> {
    watch: Watch<'a>,
    stream: Outbound,
    pub peer: Peer,
    heard: Instant,
    buffer: Box<[u8]>,
    unread: Range<usize>,
}

/// Decides whether a wait may go on.
struct Watch<'a> {
    server: &'a Server,
    epoch: Epoch,
    settings: Settings,
    settings_version: usize,
}

impl<'a> Wire<'a> {
    pub fn connect(server: &'a Server, epoch: Epoch, master: &MasterAddress) -> io::Result<Self> {
        let settings_version = server.shards.settings_version();
        let settings = server.shards.copy_settings();
        let mut watch = Watch { server, epoch, settings, settings_version };
        let MasterAddress { host, port } = master;
        let mut stream = Outbound::connect(host, *port, TICK, &mut |waited| watch.bear(waited))?;
        let (socket, is_tls) = (&stream.socket, watch.settings.tls_replication);
        socket.set_write_timeout(Some(Duration::from_secs(watch.settings.repl_timeout)))?;
        server.note_link_socket(epoch, socket.try_clone()?);
        let address = if is_tls { Address::Tls } else { Address::Tcp };
        let peer = Peer {
            descriptor: socket.as_raw_fd(),
            address: address(socket.peer_addr()?),
            local_address: address(socket.local_addr()?),
        };
        if is_tls {
            stream.secure(&server.tls, host, &mut |waited| watch.bear(waited))?;
        }
        let (buffer, heard) = (vec![0; STRETCH_BYTES].into(), Instant::now());
        Ok(Self { watch, stream, peer, heard, buffer, unread: 0..0 })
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
        self.heard = Instant::now();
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
            Err(error) if is_passing(&error) => return self.watch.bear(self.heard.elapsed()),
            Err(error) if error.kind() != ErrorKind::UnexpectedEof => return Err(error),
            Ok(0) | Err(_) => return Err(io::Error::other("the connection was closed")),
            Ok(len) => len,
        };
        (self.unread, self.heard) = (0..len, Instant::now());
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
    fn look_around(&mut self) -> io::Result<()> {
        let version = self.server.shards.settings_version();
        if std::mem::replace(&mut self.settings_version, version) != version {
            self.settings = self.server.shards.copy_settings();
        }
        let is_over = self.server.is_stopping() || self.server.link_epoch() != self.epoch;
        if is_over { Err(called_off()) } else { Ok(()) }
    }

    fn bear(&mut self, silence: Duration) -> io::Result<()> {
        self.look_around()?;
        if silence.as_secs() < self.settings.repl_timeout {
            return Ok(());
        }
        Err(io::Error::other("it has been silent for repl-timeout"))
    }
}
