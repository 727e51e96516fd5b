//! Storage's work, with what it needs from the rest of the server. All of it holds every shard.

use std::io;

use super::{Notice, Server};
use crate::keyspace::Keyspace;
use crate::storage::Work;

impl Server {
    pub fn save_now(&self, keyspace: &mut Keyspace) -> io::Result<()> {
        self.storage.save_now(keyspace, self.scripts.catalog())
    }

    pub fn start_work(&self, work: Work, keyspace: &mut Keyspace) -> io::Result<()> {
        self.storage.start(work, keyspace, self.scripts.catalog())?;
        self.hurry_shards();
        Ok(())
    }

    pub fn start_due_work(&self, keyspace: &mut Keyspace) {
        if self.storage.has_due_work(keyspace.settings()) {
            self.storage.start_due_work(keyspace, self.scripts.catalog());
            self.hurry_shards();
        }
    }

    pub(super) fn hurry_shards(&self) {
        self.cores().iter().for_each(|core| core.inbox.post(Notice::Tend));
    }
}
