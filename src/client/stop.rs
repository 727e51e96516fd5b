//! A core's part in a shutdown.

use std::sync::atomic::Ordering::SeqCst;

use super::run::Job;
use super::worker::Worker;
use crate::server::Server;

impl Worker {
    pub fn is_stopping(&self) -> bool {
        self.server.is_stopping()
    }

    /// Reads no more, and closes each connection once it has had its replies.
    pub fn drain(&mut self) {
        self.is_draining = true;
        self.connections
            .descriptors()
            .into_iter()
            .for_each(|descriptor| self.end_input(descriptor));
    }

    /// Gives up on the replies that clients have not taken. Their commands still run.
    pub fn stop_sending(&mut self) {
        for descriptor in self.connections.descriptors() {
            self.sent(descriptor, 0, true);
        }
    }

    /// Whether it has no client, and holds or awaits no latch.
    pub fn is_vacant(&self) -> bool {
        self.connections.is_empty() && self.jobs.is_empty() && self.unlogged.is_empty()
    }

    /// Clients are still heard while a script is busy, since only they can end it.
    #[inline]
    pub(super) fn follow_shutdown(&mut self) {
        let is_settling = self.server.is_settling() && self.server.busy_reply().is_none();
        if std::mem::replace(&mut self.is_settling, is_settling) != is_settling {
            self.connections
                .descriptors()
                .into_iter()
                .for_each(|descriptor| self.advance(descriptor));
        } else if is_settling {
            let is_settled = !self.has_work() && self.batches.are_all_spare();
            self.server.core(self.home).is_settled.store(is_settled, SeqCst);
            if self.server.claim_final_save(self.settings()) {
                self.jobs.push_back(Job::Errand(Box::new(Server::finish_shutdown)));
            }
        }
    }
}
