//! One core's accepting on the sockets that listen.
//!
//! It keeps a socket that has been replaced until its accept has ended, so that the descriptor is
//! not used again meanwhile, and so that a last connection is still known to need TLS.

use std::io;
use std::os::fd::{AsRawFd, OwnedFd, RawFd};
use std::sync::Arc;

use super::listen;
use super::listeners::{Listener, Listeners, Purpose};
use super::transport::{Operation, Transport};
use crate::base::throttle::warn_sparingly;
use crate::client::Worker;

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
            listen::welcome(socket, self.entries[index].listener.purpose == Purpose::Tls, worker);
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
