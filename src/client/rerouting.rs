//! What a core of a cluster node does once the routes have changed.

use super::worker::Worker;
use crate::base::clock::Budget;

impl Worker {
    /// The core's own shard is held. Says whether work is left.
    pub(super) fn follow_routes(&mut self) -> bool {
        self.keyspace.routing().is_some()
            && !self.server.storage.loading.is_on()
            && self.keyspace.drop_lost_keys(&Budget::slice())
    }
}
