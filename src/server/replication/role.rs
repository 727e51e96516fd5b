//! Changes between master and replica. They happen under every latch, so each command runs wholly
//! under one role.

use std::sync::Arc;

use crate::config::{MasterAddress, Settings};
use crate::keyspace::Keyspace;
use crate::server::{Notice, Server};

/// What a blocked client is told, before its connection is closed.
pub const ROLE_CHANGED: &str =
    "UNBLOCKED force unblock from blocking operation, instance state changed (master -> replica?)";

impl Server {
    pub fn is_replica(&self) -> bool {
        self.shards.feed.is_replica()
    }

    /// How much of the stream a master has made, or a replica has applied.
    pub fn replication_offset(&self) -> u64 {
        self.shards.feed.offset()
    }

    /// Every shard is held. Says whether anything has changed.
    pub fn set_master(&self, keyspace: &mut Keyspace, master: Option<MasterAddress>) -> bool {
        let is_halted = self.is_link_halted();
        match (&keyspace.settings().replicaof, &master) {
            (None, None) => return false,
            (Some(old), Some(new)) if old.is(new) && !is_halted => return false,
            (_, Some(new)) => tracing::info!("Now a replica of {new}"),
            (Some(old), None) => tracing::info!("Now a master, and no longer a replica of {old}"),
        }
        let is_replica = master.is_some();
        // The link's thread must leave the feed alone while that changes its role.
        self.direct_link(None);
        if !is_replica || is_halted {
            self.drop_replicas();
        }
        if is_replica && is_halted {
            self.shards.feed.forget();
        }
        keyspace.change_settings(Settings {
            replicaof: master.clone(),
            ..Settings::clone(keyspace.settings())
        });
        self.direct_link(master);
        if is_replica {
            self.release_waiters(keyspace);
        } else {
            keyspace.forget_own_deadlines();
        }
        self.wake_all();
        true
    }

    fn release_waiters(&self, keyspace: &mut Keyspace) {
        let waiters: Vec<_> = keyspace.waiters().map(Arc::clone).collect();
        for waiter in waiters {
            if waiter.finish(|reply| reply.error(ROLE_CHANGED)) {
                self.count_error(keyspace.home(), ROLE_CHANGED.as_bytes());
                keyspace.withdraw(&waiter);
                self.tell(waiter.caller, Notice::Unblocked);
            }
        }
    }
}
