//! A load, at the start or of a master's snapshot: one thread reads the files, and every core fills its own shard.

use std::collections::VecDeque;
use std::fs::File;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::time::Duration;

use super::worker::Worker;
use crate::base::limits::LOAD_CHUNKS_IN_FLIGHT;
use crate::base::shard_set::ShardId;
use crate::command::{self, Replay};
use crate::resp::Request;
use crate::server::{Load, Notice, Server};
use crate::storage::{Chunk, Destination, Source};

/// How often the reader looks whether the server is stopping, and its cores may have gone.
const STOP_CHECK_PERIOD: Duration = Duration::from_millis(20);

/// Runs on a thread that is no core, while the cores run.
pub fn load(server: &Server, source: &Source) -> Result<(), String> {
    let mut cores = Cores { server, in_flight: VecDeque::new(), attend: &mut || {} };
    if let Some(place) = server.storage.load(source, &server.shards.copy_settings(), &mut cores)? {
        server.shards.feed.restart_at(place);
    }
    cores.post_alone(None)
}

/// The same for a master's snapshot. `attend` is called often meanwhile.
pub fn load_received(server: &Server, file: File, attend: &mut dyn FnMut()) -> Result<(), String> {
    let mut cores = Cores { server, in_flight: VecDeque::new(), attend };
    let loaded = server.storage.load_received(file, &server.shards.copy_settings(), &mut cores);
    // No chunk may be applied after a failure has been dealt with.
    while cores.wait(0).is_err() && !server.is_stopping() {}
    loaded
}

struct Cores<'a> {
    server: &'a Server,
    /// Each chunk's failures. The channel closes once every core is done with the chunk.
    in_flight: VecDeque<Receiver<String>>,
    attend: &'a mut dyn FnMut(),
}

impl Destination for Cores<'_> {
    fn route(&mut self, request: Request) -> Result<Option<ShardId>, String> {
        command::route(request, &self.server.shards.slots)
    }

    fn send(&mut self, chunk: Chunk) -> Result<(), String> {
        if chunk.is_spanning {
            return self.post_alone(Some(Arc::new(chunk)));
        }
        self.wait(LOAD_CHUNKS_IN_FLIGHT - 1)?;
        self.post(Some(Arc::new(chunk)), self.server.shards.all().iter().map(Some));
        Ok(())
    }

    fn settle(&mut self) -> Result<(), String> {
        self.wait(0)
    }
}

impl Cores<'_> {
    /// For work under every latch, which no other may overtake.
    fn post_alone(&mut self, chunk: Option<Arc<Chunk>>) -> Result<(), String> {
        self.wait(0)?;
        self.post(chunk, [None]);
        self.wait(0)
    }

    fn post(
        &mut self,
        chunk: Option<Arc<Chunk>>,
        shards: impl IntoIterator<Item = Option<ShardId>>,
    ) {
        let (failures, receiver) = mpsc::channel();
        for shard in shards {
            let load = Box::new(Load { chunk: chunk.clone(), shard, failures: failures.clone() });
            self.server.core(shard.unwrap_or(ShardId::new(0))).inbox.post(Notice::Load(load));
        }
        self.in_flight.push_back(receiver);
    }

    fn wait(&mut self, most_in_flight: usize) -> Result<(), String> {
        (self.attend)();
        while self.in_flight.len() > most_in_flight && !self.server.is_stopping() {
            match self.in_flight[0].recv_timeout(STOP_CHECK_PERIOD) {
                Ok(failure) => return Err(failure),
                Err(RecvTimeoutError::Disconnected) => _ = self.in_flight.pop_front(),
                Err(RecvTimeoutError::Timeout) => {}
            }
        }
        if self.server.is_stopping() { Err("the server is stopping".into()) } else { Ok(()) }
    }
}

impl Worker {
    pub(super) fn take_in(&mut self, load: Load) {
        let (keyspace, server) = (&mut self.keyspace, &*self.server);
        let result = match &load.chunk {
            Some(chunk) => {
                Replay { keyspace, server, merges: chunk.merges }.apply(chunk, load.shard)
            }
            None => server.storage.finish_loading(keyspace).map_err(|error| error.to_string()),
        };
        if let Err(failure) = result {
            _ = load.failures.send(failure);
        }
    }
}
