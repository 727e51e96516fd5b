//! Connections that the server closes: killed ones, and those that `maxmemory-clients` evicts.

use std::os::fd::RawFd;

use super::connection::Connection;
use super::hold::Hold;
use super::worker::Worker;
use crate::base::ids::Caller;
use crate::base::limits::CLIENT_MEMORY_DRIFT_BYTES;
use crate::command::Pending;
use crate::server::{Client, Notice};

impl Worker {
    pub(super) fn close_killed(&mut self, caller: Caller) {
        if let Some(connection) = self.connections.of(caller) {
            connection.abort();
            self.advance(caller.descriptor);
        }
    }

    /// For a connection whose client has gone or is going: drops what it is held for, and all its
    /// commands that have not run. One that has only finished writing still gets its turn.
    pub(super) fn abandon_hold(&mut self, descriptor: RawFd) {
        let Some(connection) = self.connections.get(descriptor) else { return };
        let is_aborted = connection.is_deaf && connection.session.is_closing;
        let hold = connection.hold.take_if(|hold| match &**hold {
            Hold::Pending(pending)
                if matches!(
                    **pending,
                    Pending::Users(..) | Pending::Migration(_) | Pending::Stored(..)
                ) =>
            {
                is_aborted
            }
            Hold::Pending(_) | Hold::Paused(_) => true,
            Hold::Postponed(_) => is_aborted,
            Hold::Unlogged(..) => false,
        });
        let Some(hold) = hold else { return };
        connection.stop_running();
        self.server.stalls.end(connection.caller.id);
        for leg in &connection.window.legs {
            let batch = self.batches.get(leg.batch);
            let calls = batch.parts[leg.part].calls.clone();
            let watches = batch.calls[calls]
                .iter_mut()
                .filter_map(|call| call.cargo.as_mut()?.transaction.as_mut()?.watch.take());
            watches
                .for_each(|watch| self.server.core(self.home).inbox.post(Notice::Unwatch(watch)));
        }
        connection.close_window(&mut self.batches);
        if let Hold::Paused(turn) = *hold {
            self.forget_paused(turn);
        }
    }

    /// Records every connection's memory afresh when `maxmemory-clients` has changed.
    #[inline]
    pub(super) fn follow_client_memory_limit(&mut self) {
        let limit = self.settings().client_memory_limit();
        if std::mem::replace(&mut self.client_memory_limit, limit) == limit {
            return;
        }
        for descriptor in self.connections.descriptors() {
            let Some(connection) = self.connections.get(descriptor) else { continue };
            let bytes = if limit == 0 { 0 } else { connection.memory() };
            self.server.client_memory.record(&connection.session.client, bytes);
        }
        self.evict_clients();
    }

    /// There is a limit.
    #[inline(never)]
    pub(super) fn weigh(&mut self, descriptor: RawFd) {
        let Some(connection) = self.connections.get(descriptor) else { return };
        let (client, bytes) = (&connection.session.client, connection.memory());
        let recorded = client.recorded_memory();
        if recorded == 0 || bytes.abs_diff(recorded) >= CLIENT_MEMORY_DRIFT_BYTES {
            self.server.client_memory.record(client, bytes);
        }
        self.evict_clients();
    }

    fn evict_clients(&self) {
        let limit = self.client_memory_limit;
        if limit != 0 && self.server.client_memory.total() > limit {
            self.counters().evicted_clients.add(self.server.evict_clients(limit));
        }
    }
}

impl Connection {
    fn memory(&self) -> usize {
        let blocked = self.waiter.as_ref().map(|waiter| waiter.wait.request.as_request());
        size_of::<Self>()
            + size_of::<Client>()
            + self.input_capacity()
            + self.output.unsent_bytes()
            + blocked.map_or(0, |request| request.bytes.len())
            + self.session.memory()
    }
}
