//! One core's accepting on the sockets that listen, and what is done to a connection as it arrives.
//!
//! It keeps a socket that has been replaced until its accept has ended, so that the descriptor is
//! not used again meanwhile, and so that a last connection is still known to need TLS.

use std::io;
use std::os::fd::{AsRawFd, IntoRawFd, OwnedFd, RawFd};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use socket2::{Socket, TcpKeepalive};

use super::listeners::{Listener, Listeners, Purpose};
use super::transport::{Operation, Transport};
use crate::base::throttle::warn_sparingly;
use crate::client::Worker;
use crate::config::Settings;
use crate::server::{Address, Peer};

/// The longest idle time that the kernel takes for keep-alive probes.
const MAX_KEEPALIVE_SECONDS: u64 = 32_767;

#[derive(Default)]
pub struct Acceptor {
    version: u64,
    entries: Vec<Entry>,
}

struct Entry {
    listener: Arc<Listener>,
    state: State,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    Accepting,
    /// Its accept is to begin at once, or after a pause.
    Due,
    Stalled,
    /// It has been replaced, and its accept is being cancelled.
    Retiring,
}

impl Acceptor {
    /// It accepts on none of them before `resume`.
    pub fn new(listeners: &Listeners) -> Self {
        let version = listeners.version();
        let stalled = |listener| Entry { listener, state: State::Stalled };
        Self { version, entries: listeners.for_clients().into_iter().map(stalled).collect() }
    }

    /// Follows the reaping of a pass. So the core reads its settings again before a new socket's
    /// first connection, which then meets the password or protected mode that came with the socket.
    #[inline]
    pub fn follow(&mut self, listeners: &Listeners, transport: &mut impl Transport) {
        if self.version != listeners.version() {
            self.adopt(listeners, transport);
        }
        self.start(State::Due, transport);
    }

    pub fn has_stalled(&self) -> bool {
        self.entries.iter().any(|entry| entry.state == State::Stalled)
    }

    pub fn resume(&mut self, transport: &mut impl Transport) {
        self.start(State::Stalled, transport);
    }

    pub fn accepted(&self, listener: RawFd, socket: OwnedFd, worker: &mut Worker) {
        if let Some(index) = self.position(listener) {
            welcome(socket, self.entries[index].listener.purpose == Purpose::Tls, worker);
        }
    }

    pub fn ended(&mut self, listener: RawFd, result: io::Result<()>) {
        let Some(index) = self.position(listener) else { return };
        match (&mut self.entries[index].state, result) {
            (State::Retiring, _) => _ = self.entries.remove(index),
            (state, Ok(())) => *state = State::Due,
            (state, Err(error)) => {
                *state = State::Stalled;
                // That is the error of a socket which CONFIG SET has stopped.
                if error.raw_os_error() != Some(libc::EINVAL) {
                    warn_sparingly!("could not accept a connection: {error}");
                }
            }
        }
    }

    #[cold]
    fn adopt(&mut self, listeners: &Listeners, transport: &mut impl Transport) {
        self.version = listeners.version();
        let mut new = listeners.for_clients();
        self.entries.retain_mut(|entry| {
            let is_same = |listener: &mut Arc<Listener>| Arc::ptr_eq(listener, &entry.listener);
            let stays = new.extract_if(.., is_same).count() > 0;
            if !stays && entry.state == State::Accepting {
                entry.state = State::Retiring;
                transport.cancel(Operation::Accept, entry.listener.socket.as_raw_fd());
            }
            stays || entry.state == State::Retiring
        });
        self.entries.extend(new.into_iter().map(|listener| Entry { listener, state: State::Due }));
    }

    #[inline]
    fn start(&mut self, state: State, transport: &mut impl Transport) {
        for entry in self.entries.iter_mut().filter(|entry| entry.state == state) {
            entry.state = State::Accepting;
            transport.accept(entry.listener.socket.as_raw_fd());
        }
    }

    fn position(&self, listener: RawFd) -> Option<usize> {
        self.entries.iter().position(|entry| entry.listener.socket.as_raw_fd() == listener)
    }
}

/// Hands the connection to its home core, which then owns the descriptor, or turns it away.
fn welcome(socket: OwnedFd, is_tls: bool, worker: &mut Worker) {
    let socket = Socket::from(socket);
    let peer = match prepare(&socket, is_tls, worker.settings()) {
        Ok(peer) => peer,
        Err(error) => return tracing::debug!("a connection failed as it arrived: {error}"),
    };
    if worker.admit(peer) {
        tracing::debug!("accepted {}", peer.address);
        _ = socket.into_raw_fd();
    } else if !worker.is_stopping() && !peer.is_tls() {
        let refusal = b"-ERR max number of clients reached\r\n";
        _ = socket.send_with_flags(refusal, libc::MSG_DONTWAIT | libc::MSG_NOSIGNAL);
    }
}

fn prepare(socket: &Socket, is_tls: bool, settings: &Settings) -> io::Result<Peer> {
    static UNIX_PATH: OnceLock<String> = OnceLock::new();
    let descriptor = socket.as_raw_fd();
    let Some(local) = socket.local_addr()?.as_socket() else {
        let address = Address::Unix(UNIX_PATH.get_or_init(|| settings.unixsocket.clone()));
        return Ok(Peer { descriptor, address, local_address: address });
    };
    socket.set_tcp_nodelay(true)?;
    if settings.tcp_keepalive > 0 {
        // Like Redis: three probes, so that a dead peer is dropped after twice the setting.
        let idle = settings.tcp_keepalive.min(MAX_KEEPALIVE_SECONDS);
        let probes = TcpKeepalive::new().with_time(Duration::from_secs(idle)).with_retries(3);
        socket.set_tcp_keepalive(&probes.with_interval(Duration::from_secs((idle / 3).max(1))))?;
    }
    let remote = socket.peer_addr()?.as_socket().ok_or(io::ErrorKind::Unsupported)?;
    let kind = if is_tls { Address::Tls } else { Address::Tcp };
    Ok(Peer { descriptor, address: kind(remote), local_address: kind(local) })
}
