//! The thread that works a cluster's bus: it moves bytes between the sockets and the state machine,
//! and stores `nodes.conf`. It never waits for one socket, or for a latch.

mod names;
mod socket;
mod start;

use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
use std::net::{SocketAddr, TcpListener};
use std::os::fd::OwnedFd;
use std::sync::Arc;
use std::time::Duration;

use rustix::event::{Timespec, epoll};

use self::names::Names;
use self::socket::Socket;
pub use self::start::{Prepared, check};
use super::doorbell::Doorbell;
use crate::base::clock::Timestamp;
use crate::base::throttle::warn_sparingly;
use crate::cluster::{Action, Ends, LinkId, Malformed, Member, Output};
use crate::server::{Order, Server, Topic};
use crate::storage::ClusterFile;

/// Keys of the poller besides the links' ids. The listeners have those below this one.
const DOORBELL: u64 = u64::MAX;
const EVENTS: usize = 256;
/// What one socket may do before the others have their turn.
const READ_BYTES: usize = 256 * 1024;
const ACCEPTS: usize = 32;
/// Follows an error that may last, such as a full disk or having no descriptor left.
const RETRY_PAUSE: Duration = Duration::from_millis(100);
const SHORT_PAUSE: Duration = Duration::from_millis(10);

struct Bus {
    server: Arc<Server>,
    file: ClusterFile,
    listeners: Vec<TcpListener>,
    doorbell: Arc<Doorbell>,
    poller: OwnedFd,
    is_tls: bool,
    sockets: BTreeMap<LinkId, Socket>,
    names: Names,
    buffer: Box<[u8]>,
}

impl Bus {
    fn run(mut self) {
        let mut events = Vec::with_capacity(EVENTS);
        while !self.server.is_stopping() {
            self.doorbell.answer();
            let (order, (output, due)) = (self.last_order(), self.member(take_turn));
            self.store(output.file);
            self.act(output.actions);
            // An operator's next order, to another node, should find this one's news there.
            self.server.note_stored(order, None);
            self.wait(&mut events, due);
            for event in events.drain(..) {
                match event.data.u64() {
                    DOORBELL => _ = rustix::io::read(&self.doorbell.event, &mut [0; 8]),
                    key if key >= DOORBELL - self.listeners.len() as u64 => {
                        self.accept((DOORBELL - key - 1) as usize);
                    }
                    key => self.serve(LinkId(key)),
                }
            }
        }
        self.fall_silent();
    }

    /// A replica can take over while the server stops. The orders that clients have sent are still
    /// stored, since the cores stay until those are answered.
    fn fall_silent(mut self) {
        self.sockets.clear();
        self.listeners.clear();
        loop {
            let order = self.last_order();
            self.store(self.member(Member::take_output).file);
            self.server.note_stored(order, None);
            std::thread::sleep(SHORT_PAUSE);
        }
    }

    fn member<R>(&self, work: impl FnOnce(&mut Member) -> R) -> R {
        self.server.with_member(work).expect("a bus has a member")
    }

    fn last_order(&self) -> Order {
        self.server.membership.get().map(|membership| membership.last_order()).unwrap_or_default()
    }

    /// Until the file is stored the node says nothing, so its peers take it to have failed.
    fn store(&self, mut text: Option<String>) {
        let mut has_failed = false;
        while let Some(error) = text.as_ref().and_then(|text| self.file.replace(text).err()) {
            if !std::mem::replace(&mut has_failed, true) {
                tracing::error!("This node is out of the cluster until it can write {error}");
            }
            self.server.note_stored(self.last_order(), Some(error.to_string()));
            std::thread::sleep(RETRY_PAUSE);
            text = Some(self.member(|member| member.view().to_file()));
        }
        if has_failed {
            tracing::warn!("{} has been written again", self.file.path.display());
        }
    }

    fn act(&mut self, actions: Vec<Action>) {
        let mut written = Vec::new();
        for action in actions {
            match action {
                Action::Connect { link, host, port } => {
                    if let Err(error) = self.connect(link, &host, port) {
                        tracing::trace!("cannot connect to {host}:{port}: {error}");
                        self.member(|member| member.closed(link));
                    }
                }
                Action::Send(link, bytes) => {
                    let socket = self.sockets.get_mut(&link);
                    written
                        .extend(socket.is_some_and(|socket| socket.queue(bytes)).then_some(link));
                }
                Action::Close(link) => _ = self.sockets.remove(&link),
                Action::Deliver(message) => {
                    let topic =
                        if message.is_sharded { Topic::ShardChannel } else { Topic::Channel };
                    self.server.publish(topic, &message.channel, &message.payload);
                }
            }
        }
        for link in written {
            if let Err(error) = self.flush(link) {
                self.lose(link, &error);
            }
        }
    }

    fn wait(&self, events: &mut Vec<epoll::Event>, due: Timestamp) {
        let now = self.server.membership.get().map_or(due, |membership| membership.now());
        let millis = if self.doorbell.prepare_to_sleep() { (due.0 - now.0).max(0) } else { 0 };
        let timeout = Timespec::try_from(Duration::from_millis(millis as u64)).ok();
        // A signal ends the wait with nothing. What has arrived must be read before the next tick.
        while epoll::wait(&self.poller, rustix::buffer::spare_capacity(events), timeout.as_ref())
            == Err(rustix::io::Errno::INTR)
        {}
    }

    fn accept(&mut self, listener: usize) {
        for _ in 0..ACCEPTS {
            let accepted = self.listeners[listener].accept().and_then(|(stream, _)| {
                let tls = self.is_tls.then(|| self.server.tls.accept_node()).transpose();
                let socket = Socket::accepted(stream, tls.map_err(io::Error::other)?)?;
                Ok((socket.ends()?, socket))
            });
            match accepted {
                Ok((ends, socket)) => self.adopt(ends, socket),
                Err(error) if error.kind() == ErrorKind::WouldBlock => return,
                Err(error) if error.kind() == ErrorKind::NotConnected => {}
                Err(error) => {
                    warn_sparingly!("The cluster bus cannot accept a link: {error}");
                    return std::thread::sleep(SHORT_PAUSE);
                }
            }
        }
    }

    fn adopt(&mut self, ends: Ends, socket: Socket) {
        let link = self.member(|member| member.accepted(ends));
        match socket.register(&self.poller, link) {
            Ok(()) => _ = self.sockets.insert(link, socket),
            Err(error) => self.lose(link, &error),
        }
    }

    fn connect(&mut self, link: LinkId, host: &str, port: u16) -> io::Result<()> {
        let ip = self.names.look_up(host).ok_or(ErrorKind::HostUnreachable)?;
        let tls = self.is_tls.then(|| self.server.tls.call(ip.into()).map(Into::into)).transpose();
        let socket = Socket::dial(SocketAddr::new(ip, port), tls.map_err(io::Error::other)?)?;
        socket.register(&self.poller, link)?;
        self.sockets.insert(link, socket);
        Ok(())
    }

    fn serve(&mut self, link: LinkId) {
        if let Err(error) = self.receive(link).and_then(|()| self.flush(link)) {
            self.lose(link, &error);
        }
    }

    fn receive(&mut self, link: LinkId) -> io::Result<()> {
        let Self { server, sockets, buffer, .. } = self;
        let Some(socket) = sockets.get_mut(&link) else { return Ok(()) };
        if let Some(ends) = socket.finish_dialling()? {
            server.with_member(|member| member.connected(link, ends));
        }
        // What came before the end of a link still counts.
        let read = socket.read(buffer);
        let decoded = server.with_member(|member| {
            while let Some(message) = socket.decoder.next(member.payload_limit(link))? {
                member.receive(link, message);
            }
            Ok(())
        });
        let malformed = |cause: Malformed| io::Error::new(ErrorKind::InvalidData, cause);
        decoded.unwrap_or(Ok(())).map_err(malformed).and(read)
    }

    fn flush(&mut self, link: LinkId) -> io::Result<()> {
        let Some(socket) = self.sockets.get_mut(&link) else { return Ok(()) };
        let len = socket.write()?;
        socket.renew_interest(&self.poller, link)?;
        if len > 0 {
            self.member(|member| member.sent(link, len));
        }
        Ok(())
    }

    fn lose(&mut self, link: LinkId, error: &io::Error) {
        let ends = self.sockets.remove(&link).and_then(|socket| socket.ends().ok());
        match ends.map(|ends| ends.remote) {
            Some(peer) if error.kind() == ErrorKind::InvalidData => {
                warn_sparingly!("Closing a cluster link with {peer} for a bad message: {error}");
            }
            _ => tracing::trace!("a cluster link has ended: {error}"),
        }
        self.member(|member| member.closed(link));
    }
}

/// Also returns when the next turn is due.
fn take_turn(member: &mut Member) -> (Output, Timestamp) {
    member.tick();
    (member.take_output(), member.next_tick())
}
