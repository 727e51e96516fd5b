//! Starts storage's background work, and sets the shards walking for it. Every shard is held.

use std::io;

use super::Server;
use crate::keyspace::Keyspace;
use crate::storage::Work;

impl Server {
    pub fn start_work(&self, work: Work, keyspace: &mut Keyspace) -> io::Result<()> {
        self.storage.start(work, keyspace).map(|()| self.hurry_shards())
    }

    pub fn start_due_work(&self, keyspace: &mut Keyspace) {
        if let Some(work) = self.storage.next_work(keyspace) {
            // A failure has been recorded and logged.
            _ = self.start_work(work, keyspace);
        }
    }
}
