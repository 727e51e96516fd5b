//! One link's socket, plain or with TLS. No call waits.

use std::collections::VecDeque;
use std::io::{self, ErrorKind, IoSlice, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::os::fd::OwnedFd;

use bytes::{Buf, Bytes};
use rustix::event::epoll::{self, EventData, EventFlags};
use rustls::Connection;

use crate::cluster::{Decoder, Ends, LinkId};
use crate::server::outbound::{begin_connecting, ends_of, is_passing};

/// What one socket may write before the others have their turn, and in how many pieces at a time.
const WRITE_BYTES: usize = 1 << 20;
const WRITE_PIECES: usize = 64;

pub struct Socket {
    pub decoder: Decoder,
    stream: TcpStream,
    tls: Option<Box<Connection>>,
    unsent: VecDeque<Bytes>,
    is_dialling: bool,
    /// The poller reports when it can be written to.
    awaits_room: bool,
}

impl Socket {
    pub fn accepted(stream: TcpStream, tls: Option<Connection>) -> io::Result<Self> {
        stream.set_nonblocking(true)?;
        Self::new(stream, tls, false)
    }

    pub fn dial(to: SocketAddr, tls: Option<Connection>) -> io::Result<Self> {
        Self::new(begin_connecting(to)?, tls, true)
    }

    pub fn ends(&self) -> io::Result<Ends> {
        ends_of(&self.stream).map(|(local, remote)| Ends { local: local.ip(), remote: remote.ip() })
    }

    pub fn register(&self, poller: &OwnedFd, link: LinkId) -> io::Result<()> {
        Ok(epoll::add(poller, &self.stream, EventData::new_u64(link.0), self.interest())?)
    }

    pub fn renew_interest(&mut self, poller: &OwnedFd, link: LinkId) -> io::Result<()> {
        let needs_room = match &self.tls {
            Some(tls) => tls.wants_write() || !tls.is_handshaking() && !self.unsent.is_empty(),
            None => !self.unsent.is_empty(),
        };
        if std::mem::replace(&mut self.awaits_room, needs_room) != needs_room {
            epoll::modify(poller, &self.stream, EventData::new_u64(link.0), self.interest())?;
        }
        Ok(())
    }

    /// Follows any event. Returns the link's ends if that was the one that established it.
    pub fn finish_dialling(&mut self) -> io::Result<Option<Ends>> {
        if !std::mem::take(&mut self.is_dialling) {
            return Ok(None);
        }
        self.stream.take_error()?.map_or_else(|| self.ends().map(Some), Err)
    }

    /// Says whether a call of `write` is newly due.
    pub fn queue(&mut self, bytes: Bytes) -> bool {
        self.unsent.push_back(bytes);
        self.unsent.len() == 1
    }

    /// Gives the decoder about as much as `buffer` holds. The end of the input is an error.
    pub fn read(&mut self, buffer: &mut [u8]) -> io::Result<()> {
        let len = match self.stream.read(buffer) {
            Ok(0) => return Err(ErrorKind::UnexpectedEof.into()),
            result => unless_blocked(result)?,
        };
        let (Some(tls), mut input) = (&mut self.tls, &buffer[..len]) else {
            self.decoder.push(&buffer[..len]);
            return Ok(());
        };
        while !input.is_empty() {
            if tls.read_tls(&mut input)? == 0 {
                return Err(ErrorKind::UnexpectedEof.into());
            }
            let state = tls.process_new_packets().map_err(|error| {
                // The alert tells the peer why.
                _ = tls.write_tls(&mut self.stream);
                io::Error::new(ErrorKind::InvalidData, error)
            })?;
            let mut plain = vec![0; state.plaintext_bytes_to_read()];
            tls.reader().read_exact(&mut plain)?;
            self.decoder.push(&plain);
        }
        Ok(())
    }

    /// Returns how many of the queued bytes have gone.
    pub fn write(&mut self) -> io::Result<usize> {
        let mut total = 0;
        while self.drain_tls()? && !self.unsent.is_empty() && total < WRITE_BYTES {
            let pieces: Vec<_> =
                self.unsent.iter().take(WRITE_PIECES).map(|it| IoSlice::new(it)).collect();
            let mut len = match &mut self.tls {
                Some(tls) => tls.writer().write_vectored(&pieces)?,
                None => unless_blocked(self.stream.write_vectored(&pieces))?,
            };
            if len == 0 {
                break;
            }
            total += len;
            while let Some(first) = self.unsent.front_mut().filter(|_| len > 0) {
                let step = len.min(first.len());
                first.advance(step);
                len -= step;
                if first.is_empty() {
                    self.unsent.pop_front();
                }
            }
        }
        self.unsent.shrink_to(WRITE_PIECES.max(2 * self.unsent.len()));
        Ok(total)
    }

    fn new(stream: TcpStream, tls: Option<Connection>, is_dialling: bool) -> io::Result<Self> {
        stream.set_nodelay(true)?;
        let (decoder, tls) = (Decoder::new(tls.is_some()), tls.map(Box::new));
        Ok(Self {
            decoder,
            stream,
            tls,
            unsent: VecDeque::new(),
            is_dialling,
            awaits_room: is_dialling,
        })
    }

    fn interest(&self) -> EventFlags {
        if self.awaits_room { EventFlags::IN | EventFlags::OUT } else { EventFlags::IN }
    }

    /// Says whether all that was encrypted has gone.
    fn drain_tls(&mut self) -> io::Result<bool> {
        while let Some(tls) = self.tls.as_mut().filter(|tls| tls.wants_write()) {
            if unless_blocked(tls.write_tls(&mut self.stream))? == 0 {
                return Ok(false);
            }
        }
        Ok(true)
    }
}

fn unless_blocked(result: io::Result<usize>) -> io::Result<usize> {
    result.or_else(|error| if is_passing(&error) { Ok(0) } else { Err(error) })
}
