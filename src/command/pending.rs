//! Commands that wait for something other than a key. The connection's own core asks for the
//! answer whenever it wakes.

use std::sync::Arc;

use super::generic::migrate;
use super::{Context, Result};
use crate::acl::Version;
use crate::base::clock::Timestamp;
use crate::keyspace::LogOffset;
use crate::resp::Reply;
use crate::server::migration::Receipt;
use crate::server::{Order, ROLE_CHANGED, Server, Stall};
use crate::storage::LogState;

pub enum Pending {
    /// It has an answer only if the count of failed shutdowns grows past this.
    Shutdown {
        failures: u64,
    },
    Copies(Copies),
    Migration(Arc<Receipt>),
    /// A change to the cluster, which gets this status once `nodes.conf` has it.
    Stored(Order, String),
    /// The reply to a change of users, which goes once every core knows of that version.
    Users(Version, Vec<u8>),
}

/// What WAIT or WAITAOF waits for.
pub struct Copies {
    pub offset: LogOffset,
    /// The same moment in the replicas' stream.
    pub stream_offset: u64,
    /// `None` for WAIT.
    pub local: Option<i64>,
    pub replicas: i64,
    pub deadline: Option<Timestamp>,
}

impl Pending {
    pub fn deadline(&self) -> Option<Timestamp> {
        if let Self::Copies(copies) = self { copies.deadline } else { None }
    }

    /// How other clients see the wait, if it counts as blocked.
    pub fn stall(&self) -> Option<Stall> {
        match self {
            Self::Copies(copies) => Some(Stall::Copies { has_deadline: copies.deadline.is_some() }),
            _ => matches!(self, Self::Shutdown { .. }).then_some(Stall::Shutdown),
        }
    }

    /// Writes the reply if there is one yet, and says whether there was.
    pub fn answer(&self, server: &Server, is_late: bool, reply: &mut Reply) -> bool {
        match self {
            Self::Shutdown { failures } => {
                let has_failed = server.failed_shutdowns() > *failures;
                if has_failed {
                    reply.error("ERR Errors trying to SHUTDOWN. Check logs.");
                }
                has_failed
            }
            Self::Migration(receipt) => migrate::answer(receipt, server, reply),
            Self::Copies(copies) => copies.answer(server, is_late, reply),
            Self::Stored(order, status) => {
                match server.membership.get().and_then(|it| it.outcome_of(*order)) {
                    None if !is_late => return false,
                    None | Some(Ok(())) => reply.status(status),
                    Some(Err(cause)) => {
                        reply.error(format!("ERR error saving the cluster node config: {cause}"));
                    }
                }
                true
            }
            Self::Users(version, bytes) => {
                let is_over = is_late || server.all_cores_know(*version);
                if is_over {
                    reply.raw(bytes);
                }
                is_over
            }
        }
    }
}

impl Copies {
    fn answer(&self, server: &Server, is_late: bool, reply: &mut Reply) -> bool {
        if server.is_replica() {
            reply.error(ROLE_CHANGED);
            return true;
        }
        let log = server.storage.status().log;
        if self.local > Some(0) && !server.shards.copy_settings().appendonly {
            reply.error(
                "ERR WAITAOF cannot be used when numlocal is set but appendonly is disabled.",
            );
            return true;
        }
        let local = i64::from(log == LogState::On && server.storage.log.is_synced(self.offset));
        let replicas = server.count_copies(self.stream_offset, self.local.is_some()) as i64;
        if !is_late && (self.replicas > replicas || self.local > Some(local)) {
            return false;
        }
        if self.local.is_some() {
            reply.array(2);
            reply.integer(local);
        }
        reply.integer(replicas);
        true
    }
}

impl Context<'_> {
    /// Ends a handler that has written no reply. Where waiting is not allowed, it answers at once.
    pub fn wait_for(&mut self, pending: Pending) -> Result {
        if !pending.answer(self.server, !self.may_block(), self.reply) {
            self.session()?.pending = Some(Box::new(pending));
        }
        Ok(())
    }
}
