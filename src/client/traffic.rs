//! A connection between its socket and its core: what the runtime reports of it, and what the runtime
//! is to do next.

use std::os::fd::RawFd;

use super::connection::Connection;
use super::output::Output;
use super::worker::Worker;
use crate::base::throttle::warn_sparingly;
use crate::resp::Piece;
use crate::server::{Notice, Peer};

/// A pipeline's replies are held back, to be sent together, until there are this many bytes.
const FLUSH_BYTES: usize = 64 * 1024;

/// What the runtime is to do with a socket.
pub enum Action {
    /// Serve it from now on.
    Open(RawFd),
    /// Send all these bytes, and then call `sent`.
    Send(RawFd, Piece),
    /// Send what it takes at once, unless a send is under way. A close follows.
    SendLast(RawFd, Vec<u8>),
    /// More output or a close is held up behind a send, so do not sleep through its completion.
    AwaitSends,
    /// Go on reading it, or stop for now.
    Listen(RawFd, bool),
    /// It sends large arguments, so for a while ask `lend_room` before each receive.
    ExpectLarge(RawFd),
    /// Stop serving it without closing it, and then call `released`. No send is under way.
    Release(RawFd),
    /// Close it, giving up any send. The worker has forgotten it.
    Close(RawFd),
}

impl Worker {
    /// Takes on an accepted socket, or hands it to a core with fewer. `false` past `maxclients`.
    pub fn admit(&mut self, peer: Peer) -> bool {
        let limit = self.settings().maxclients.saturating_sub(self.server.bus_share_of_clients());
        let Some(client) = self.server.clients.admit(peer, self.home, limit) else {
            self.counters().rejected_connections.add(1);
            return false;
        };
        self.counters().connections.add(1);
        if client.home() == self.home {
            self.open(self.welcome(Connection::new(client)));
        } else {
            self.server.core(client.home()).inbox.post(Notice::Arrived(client));
        }
        true
    }

    pub fn receive(&mut self, descriptor: RawFd, bytes: &[u8]) {
        self.counters().input_bytes.add(bytes.len());
        let Some(connection) = self.connections.get(descriptor) else { return };
        if connection.tunnel.is_some() {
            return self.receive_records(descriptor, bytes);
        }
        if connection.has_ended || connection.session.is_closing {
            return;
        }
        if connection.add_input(bytes, self.keyspace.settings().proto_max_bulk_len) {
            self.actions.push(Action::ExpectLarge(descriptor));
        }
        self.note_input(descriptor);
    }

    /// The connection's input has grown.
    #[inline(always)]
    pub(super) fn note_input(&mut self, descriptor: RawFd) {
        let Some(connection) = self.connections.get(descriptor) else { return };
        connection.last_active = self.keyspace.now();
        let settings = self.keyspace.settings();
        let is_excessive = connection.input.len() > settings.client_query_buffer_limit
            && connection.is_input_stuck(settings);
        connection.is_starved = false;
        if is_excessive {
            self.refuse_excess_input(descriptor);
        } else if connection.is_ready {
            return;
        }
        self.advance(descriptor);
    }

    /// The client has closed its side. What it sent before still runs, and is answered.
    pub fn end_input(&mut self, descriptor: RawFd) {
        if let Some(connection) = self.connections.get(descriptor) {
            connection.has_ended = true;
            self.advance(descriptor);
        }
    }

    /// The client has read part of a send, so it is not idle.
    pub fn note_progress(&mut self, descriptor: RawFd) {
        if let Some(connection) = self.connections.get(descriptor) {
            connection.last_active = self.keyspace.now();
        }
    }

    /// An `Action::Send` of `len` bytes is over: all were sent, or the socket has failed.
    pub fn sent(&mut self, descriptor: RawFd, len: usize, has_failed: bool) {
        self.counters().output_bytes.add(if has_failed { 0 } else { len });
        if let Some(connection) = self.connections.get(descriptor) {
            connection.output.sent(len);
            connection.is_deaf |= has_failed;
            connection.last_active = self.keyspace.now();
            self.advance(descriptor);
        }
    }

    /// Decides a connection's next step, after anything about it has changed.
    pub(super) fn advance(&mut self, descriptor: RawFd) {
        if self.leave_if_due(descriptor) {
            return;
        }
        self.check_output(descriptor);
        self.abandon_wait(descriptor);
        if self.client_memory_limit != 0 {
            self.weigh(descriptor);
        }
        let Some(connection) = self.connections.get(descriptor) else { return };
        let limit = connection.session.output_limit(self.keyspace.settings());
        let (is_free, has_input) = (connection.waiter.is_none(), !connection.is_starved);
        let has_input = has_input && !connection.session.is_closing;
        let is_held = connection.hold.is_some();
        if !connection.is_ready
            && !is_held
            && !connection.is_backed_up(limit)
            && connection.window.awaited == 0
        {
            connection.is_ready = !connection.window.is_empty() || is_free && has_input;
            let list =
                if connection.window.is_empty() { &mut self.ready } else { &mut self.returned };
            list.extend(connection.is_ready.then_some(descriptor));
        }
        let is_busy = connection.is_ready || !connection.window.is_empty();
        let is_over = connection.session.is_closing || connection.has_ended && !has_input;
        let is_due = !is_busy || is_held || connection.output.unsent_bytes() >= FLUSH_BYTES;
        if is_due && !connection.is_deaf {
            self.actions
                .extend(connection.take_output().map(|bytes| Action::Send(descriptor, bytes)));
            if is_over || connection.output.has_backlog() {
                self.actions.push(Action::AwaitSends);
            }
        }
        if connection.is_listening != (connection.wants_input(limit) && !self.is_settling) {
            connection.is_listening ^= true;
            self.actions.push(Action::Listen(descriptor, connection.is_listening));
        }
        if is_over
            && !is_busy
            && !is_held
            && (connection.is_deaf || connection.output.unsent_bytes() == 0)
        {
            self.close(descriptor);
        } else if !connection.is_ready {
            connection.publish_status();
        }
    }

    fn check_output(&mut self, descriptor: RawFd) {
        let Some(connection) = self.connections.get(descriptor) else { return };
        let limit = connection.session.output_limit(self.keyspace.settings());
        if connection.window.is_empty() {
            connection.collect_mail(limit);
        }
        if connection.is_over(limit, self.keyspace.now()) && !connection.is_deaf {
            let client = &connection.session.client;
            warn_sparingly!("closing {}: over its client-output-buffer-limit", client.peer.address);
            self.server.core(self.home).counters.output_limit_disconnections.add(1);
            connection.abort();
        }
        if connection.output.has_gap {
            let address = connection.session.client.peer.address;
            warn_sparingly!("closing {address}: insufficient memory for its replies");
            connection.abort();
        }
        if connection.is_deaf {
            connection.output = Output::default();
        }
    }

    #[cold]
    fn refuse_excess_input(&mut self, descriptor: RawFd) {
        self.counters().input_limit_disconnections.add(1);
        let Some(connection) = self.connections.get(descriptor) else { return };
        let client = &connection.session.client;
        warn_sparingly!("closing {}: over client-query-buffer-limit", client.peer.address);
        let error = "ERR Protocol error: input exceeds client-query-buffer-limit";
        if connection.close_with(error) {
            self.server.count_error(self.home, error.as_bytes());
        }
    }

    pub(super) fn open(&mut self, mut connection: Box<Connection>) {
        let descriptor = connection.caller.descriptor;
        if connection.session.client.peer.is_tls() && connection.tunnel.is_none() {
            self.begin_tunnel(&mut connection);
        }
        self.cron.has_met_tls |= connection.tunnel.is_some();
        connection.has_ended |= self.is_draining;
        if connection.session.client.is_killed() {
            connection.abort();
        }
        self.connections.insert(connection);
        self.actions.push(Action::Open(descriptor));
        self.advance(descriptor);
    }

    fn close(&mut self, descriptor: RawFd) {
        if self.end_tunnel(descriptor) {
            return;
        }
        if let Some(mut connection) = self.connections.remove(descriptor) {
            connection.session.clear(&self.server);
            self.server.forget(&connection.session.client);
            self.actions.push(Action::Close(descriptor));
        }
    }
}
