//! Closing a connection from any core.

use super::{Client, Notice, Party, Server};
use crate::base::ids::ClientId;

impl Server {
    /// Closes the connection without its unsent replies, whatever it is doing. From now on it is
    /// not listed, and none of its commands starts under a latch that is taken later. Says whether
    /// it was open until now.
    ///
    /// A command that closes its own connection after the reply sets `Session::is_closing` instead.
    pub fn kill(&self, client: &Client) -> bool {
        let was_open = self.clients.mark_killed(client, || self.shards.count_killed(1, 0));
        if was_open && client.status().party == Party::Master {
            self.cut_link();
        } else if was_open {
            // If it is moving, its new core finds the mark when it arrives.
            self.tell(client.caller(), Notice::Killed);
        }
        was_open
    }

    /// Whether the client has been killed, and its core has yet to close it.
    #[inline]
    pub fn is_killed(&self, id: ClientId) -> bool {
        self.shards.has_killed() && self.clients.get(id).is_some_and(|client| client.is_killed())
    }

    /// Its core has closed the connection.
    pub fn forget(&self, client: &Client) {
        self.clients.remove(client);
        self.shards.count_killed(0, client.is_killed().into());
        self.client_memory.record(client, 0);
    }
}
