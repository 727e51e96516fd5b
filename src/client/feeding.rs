//! A core's part in feeding the replicas whose connections it serves.

use super::traffic::Action;
use super::worker::Worker;
use crate::base::ids::Caller;
use crate::server::Outflow;

impl Worker {
    /// Follows a window of a replica's connection.
    #[cold]
    pub(super) fn note_replica(&mut self, caller: Caller) {
        if self.replicas.iter().all(|known| known.id != caller.id) {
            self.replicas.push(caller);
        }
    }

    /// Comes last in a pass, so that one send carries all that the pass has logged.
    pub(super) fn feed_replicas(&mut self) {
        let mut replicas = std::mem::take(&mut self.replicas);
        replicas.retain(|&caller| self.feed(caller));
        self.replicas = replicas;
    }

    /// Says whether the connection is still there.
    fn feed(&mut self, caller: Caller) -> bool {
        let Some(connection) = self.connections.of(caller) else { return false };
        let is_open = !connection.is_deaf && !connection.session.is_closing;
        let Some(replica) = connection.session.replica.as_ref().filter(|_| is_open) else {
            return true;
        };
        if connection.output.unsent_bytes() > 0 {
            self.actions.push(Action::AwaitSends);
            return true;
        }
        let outflow = replica.next_output(&self.server.shards.feed);
        let may_have_more = matches!(outflow, Outflow::Queued(_));
        match outflow {
            Outflow::Nothing => return true,
            // It may have been dropped for a new history, of which these would be the first bytes.
            _ if replica.client.is_killed() => return true,
            Outflow::Queued(bytes) | Outflow::Stream(bytes) => {
                self.server.core(self.home).counters.replicated_bytes.add(bytes.len());
                connection.output.attach(bytes);
            }
            Outflow::Done => connection.stop_running(),
            Outflow::Lost => self.server.drop_lost_replica(replica),
        }
        self.advance(caller.descriptor);
        // More of the stream wakes the core by itself.
        self.actions.extend(may_have_more.then_some(Action::AwaitSends));
        true
    }
}
