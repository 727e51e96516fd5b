//! Gives a large argument a buffer of its own size, and lets the socket fill that directly.

use std::os::fd::RawFd;

use bytes::{Bytes, BytesMut};

use super::connection::Connection;
use super::worker::Worker;
use crate::base::limits::LARGE_STRING_BYTES;
use crate::base::memory::has_room_for;
use crate::base::throttle::warn_sparingly;
use crate::resp::{ProtocolError, declared_len};

/// With this much of a request, its buffer grows by up to `FIT_FACTOR` towards its declared size.
const FIT_BYTES: usize = 32 * 1024;
const FIT_FACTOR: usize = 36;
/// Room for the arguments after a large one.
const FIT_SLACK: usize = 512;
/// An input of this size grows only if the system has the memory.
const HUGE_INPUT_BYTES: usize = 4 << 20;

impl Worker {
    /// The rest of the buffer of a large argument that is on its way, for the socket to receive
    /// into. Nothing else may be received until that has come back through `take_room`.
    pub fn lend_room(&mut self, descriptor: RawFd) -> Option<BytesMut> {
        let max_bulk = self.keyspace.settings().proto_max_bulk_len;
        self.connections.get(descriptor)?.lend_room(max_bulk)
    }

    /// `room` now holds what was received, if anything was.
    pub fn take_room(&mut self, descriptor: RawFd, room: BytesMut) {
        let len = room.len();
        self.counters().input_bytes.add(len);
        let Some(connection) = self.connections.get(descriptor) else { return };
        if connection.has_ended || connection.session.is_closing {
            return;
        }
        connection.input.unsplit(room);
        if len > 0 {
            self.note_input(descriptor);
        }
    }
}

impl Connection {
    /// Says whether it has just made room for a large argument.
    #[inline]
    pub fn add_input(&mut self, bytes: &[u8], max_bulk: usize) -> bool {
        if self.input.len() >= FIT_BYTES && self.input.capacity() - self.input.len() < bytes.len() {
            return self.add_to_full_input(bytes, max_bulk);
        }
        self.input.extend_from_slice(bytes);
        false
    }

    /// With any room that the socket has.
    #[inline]
    pub fn input_capacity(&self) -> usize {
        if self.has_room() {
            self.fitted_len.max(self.input.capacity())
        } else {
            self.input.capacity()
        }
    }

    #[inline]
    fn has_room(&self) -> bool {
        self.input.len() < self.fitted_len && self.input.as_ptr().addr() == self.fitted_start
    }

    #[inline(never)]
    fn add_to_full_input(&mut self, bytes: &[u8], max_bulk: usize) -> bool {
        let is_large = self.fit_input(max_bulk) && self.fitted_len >= LARGE_STRING_BYTES;
        if self.input.len() >= HUGE_INPUT_BYTES
            && !self.input.try_reclaim(bytes.len())
            && !self.move_input(2 * self.input.len())
        {
            let cause = ProtocolError::NoMemory;
            warn_sparingly!("closing {}: {cause}", self.session.client.peer.address);
            self.close_with(&format!("ERR Protocol error: {cause}"));
            return false;
        }
        self.input.extend_from_slice(bytes);
        is_large
    }

    /// The request is incomplete for as long as the room is away, so its start stays where it is.
    fn lend_room(&mut self, max_bulk: usize) -> Option<BytesMut> {
        let (len, has_room) = (self.input.len(), self.has_room());
        let is_large =
            (has_room || self.fit_input(max_bulk)) && self.fitted_len >= LARGE_STRING_BYTES;
        is_large.then(|| self.input.split_off(len))
    }

    /// Spares a large argument the copies of a buffer that doubles. Says whether it did.
    #[cold]
    fn fit_input(&mut self, max_bulk: usize) -> bool {
        let (len, reach) = (self.input.len(), self.input.len() * FIT_FACTOR);
        let (fitted_len, slack) = match declared_len(&self.input, max_bulk) {
            // Anything less than a doubling could be asked for again and again.
            Some(declared) if (2 * len..=reach).contains(&declared) => (declared, FIT_SLACK),
            // A step short of the end leaves at least a doubling for the next.
            Some(declared) if declared > reach && len >= FIT_BYTES => (reach.min(declared / 2), 0),
            _ => return false,
        };
        let has_moved = self.move_input(fitted_len + slack);
        if has_moved {
            (self.fitted_start, self.fitted_len) = (self.input.as_ptr().addr(), fitted_len);
        }
        has_moved
    }

    /// Moves the input to a new buffer, unless the system has no memory for that and for the copies
    /// that a write makes: one for the data, and one for the log.
    fn move_input(&mut self, capacity: usize) -> bool {
        let mut buffer = Vec::new();
        if buffer.try_reserve_exact(capacity).is_err() || !has_room_for(2 * capacity) {
            return false;
        }
        buffer.extend_from_slice(&self.input);
        (self.input, self.fitted_start) = (Bytes::from(buffer).into(), 0);
        true
    }
}

#[cfg(test)]
mod tests {
    use std::task::Waker;

    use super::*;
    use crate::base::shard_set::ShardId;
    use crate::client::Action;
    use crate::config::Settings;
    use crate::server::{Address, Peer, Server};

    fn connected() -> Worker {
        let settings = Settings { shards: 1, ..Settings::default() };
        let server = Server::new(settings, vec![Waker::noop().clone()], |_| false);
        let (mut worker, address) = (Worker::new(server, ShardId::new(0)), Address::Unix(""));
        assert!(worker.admit(Peer { descriptor: 0, address, local_address: address }));
        worker
    }

    #[test]
    fn what_is_received_into_the_room_is_not_copied() {
        let mut request = b"*2\r\n$4\r\nECHO\r\n$1048576\r\n".to_vec();
        request.extend((0..1 << 20).map(|index: u32| (index % 251) as u8).chain(*b"\r\n"));
        let mut worker = connected();
        let (start, rest) = request.split_at(3 * FIT_BYTES);
        start.chunks(FIT_BYTES).for_each(|bytes| worker.receive(0, bytes));
        assert!(worker.actions.iter().any(|action| matches!(action, Action::ExpectLarge(0))));
        let address = worker.connections.get(0).unwrap().input.as_ptr();
        for bytes in [&rest[..0]].into_iter().chain(rest.chunks(300_000)) {
            let mut room = worker.lend_room(0).unwrap();
            worker.plan();
            assert!(worker.connections.get(0).unwrap().input_capacity() >= request.len());
            room.extend_from_slice(bytes);
            worker.take_room(0, room);
        }
        assert!(worker.lend_room(0).is_none());
        let input = &worker.connections.get(0).unwrap().input;
        assert!(input.as_ptr() == address && input[..] == request[..]);
    }

    #[test]
    fn room_follows_the_bytes_that_have_come() {
        let mut worker = connected();
        assert!(worker.lend_room(0).is_none());
        worker.receive(0, b"*2\r\n$4\r\nECHO\r\n$500000000\r\n");
        assert!(worker.lend_room(0).is_none());
        worker.receive(0, &[0; FIT_BYTES]);
        assert!(worker.lend_room(0).unwrap().capacity() <= FIT_BYTES * FIT_FACTOR);
    }
}
