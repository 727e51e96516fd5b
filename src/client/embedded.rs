//! A whole server on the caller's thread, with no sockets: for tests and benchmarks.

use std::collections::HashMap;
use std::net::{Ipv4Addr, SocketAddr};
use std::os::fd::RawFd;
use std::task::Waker;

use super::traffic::Action;
use super::worker::Worker;
use crate::base::shard_set::ShardId;
use crate::config::Settings;
use crate::server::{Peer, Server};

/// Runs every shard's core in turn on one thread, through the same parsing, batching and latching
/// as the real server.
pub struct Embedded {
    workers: Vec<Worker>,
    /// The open connections' homes.
    homes: HashMap<RawFd, usize>,
    /// What each connection has been sent and has not yet read.
    outputs: Vec<Vec<u8>>,
}

impl Embedded {
    /// A server with default settings but no `save` rules, 1 to 256 shards, and one connection.
    pub fn new(shards: usize) -> Self {
        let shards = shards.clamp(1, crate::base::limits::MAX_SHARDS);
        let mut embedded = Self::with_settings(Self::settings(shards));
        embedded.connect();
        embedded
    }

    /// Sends requests in RESP on that connection, and returns the replies that they have got.
    pub fn exchange(&mut self, requests: &[u8]) -> Vec<u8> {
        self.write(0, requests);
        self.read(0)
    }

    pub(crate) fn settings(shards: usize) -> Settings {
        Settings { shards, save: Vec::new(), ..Settings::default() }
    }

    pub(crate) fn with_settings(settings: Settings) -> Self {
        Self::with_hang_ups(settings, |_| false)
    }

    /// `has_hung_up` stands in for asking a socket whether its client has gone.
    pub(crate) fn with_hang_ups(settings: Settings, has_hung_up: fn(RawFd) -> bool) -> Self {
        let (shards, wakers) = (0..settings.shards, vec![Waker::noop().clone(); settings.shards]);
        let server = Server::new(settings, wakers, has_hung_up);
        let workers =
            shards.map(|index| Worker::new(server.clone(), ShardId::new(index))).collect();
        Self { workers, homes: HashMap::new(), outputs: Vec::new() }
    }

    pub(crate) fn connect(&mut self) -> RawFd {
        self.connect_from(Ipv4Addr::LOCALHOST)
    }

    pub(crate) fn connect_from(&mut self, host: Ipv4Addr) -> RawFd {
        let descriptor = self.outputs.len() as RawFd;
        let at_port = |port| SocketAddr::from((Ipv4Addr::LOCALHOST, port)).into();
        let local_address = at_port(self.workers[0].settings().port);
        self.outputs.push(Vec::new());
        self.workers[0].admit(Peer {
            descriptor,
            address: SocketAddr::from((host, descriptor as u16)).into(),
            local_address,
        });
        self.settle();
        descriptor
    }

    pub(crate) fn write(&mut self, descriptor: RawFd, bytes: &[u8]) {
        if let Some(&home) = self.homes.get(&descriptor) {
            self.workers[home].receive(descriptor, bytes);
        }
    }

    pub(crate) fn read(&mut self, descriptor: RawFd) -> Vec<u8> {
        self.settle();
        std::mem::take(&mut self.outputs[descriptor as usize])
    }

    #[cfg(test)]
    pub(crate) fn hang_up(&mut self, descriptor: RawFd) {
        if let Some(&home) = self.homes.get(&descriptor) {
            self.workers[home].end_input(descriptor);
        }
        self.settle();
    }

    /// Logs changes to this empty file from now on.
    #[cfg(test)]
    pub(crate) fn log_to(&mut self, file: std::fs::File) {
        let Worker { keyspace, server, .. } = &mut self.workers[0];
        assert!(keyspace.acquire(server.shards.all()));
        keyspace.set_logging(true);
        server.shards.log.cut();
        server.storage.log.open(file, 0, 0).unwrap();
        keyspace.release();
    }

    #[cfg(test)]
    pub(crate) fn server(&self) -> std::sync::Arc<Server> {
        std::sync::Arc::clone(&self.workers[0].server)
    }

    #[cfg(test)]
    pub(crate) fn is_open(&self, descriptor: RawFd) -> bool {
        self.homes.contains_key(&descriptor)
    }

    /// Runs the cores until none has anything to do. It takes two quiet turns to be sure, since a
    /// core may leave a notice for one that came before it.
    pub(crate) fn settle(&mut self) {
        let mut quiet_turns = 0;
        while quiet_turns < 2 {
            let is_busy =
                (0..self.workers.len()).fold(false, |is_busy, index| self.pass(index) | is_busy);
            quiet_turns = if is_busy { 0 } else { quiet_turns + 1 };
        }
    }

    /// Says whether anything happened.
    fn pass(&mut self, index: usize) -> bool {
        let (worker, mut actions) = (&mut self.workers[index], Vec::new());
        worker.begin_pass();
        let had_work = worker.has_work();
        worker.plan();
        worker.run(&mut |_| {});
        worker.merge();
        worker.swap_actions(&mut actions);
        let is_busy = had_work || !actions.is_empty();
        for action in actions {
            match action {
                Action::Open(descriptor) => _ = self.homes.insert(descriptor, index),
                Action::Close(descriptor) => _ = self.homes.remove(&descriptor),
                Action::Release(descriptor) => worker.released(descriptor),
                Action::Listen(..) | Action::ExpectLarge(_) => {}
                Action::SendLast(..) | Action::AwaitSends => {}
                Action::Send(descriptor, bytes) => {
                    self.outputs[descriptor as usize].extend_from_slice(&bytes);
                    worker.sent(descriptor, bytes.len(), false);
                }
            }
        }
        for (shard, batch) in worker.outbox().collect::<Vec<_>>() {
            self.workers[shard.index()].deliver(batch);
        }
        is_busy
    }
}
