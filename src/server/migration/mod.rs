//! Carries MIGRATE's keys to other servers.
//!
//! Each target has a courier: a thread that takes that target's migrations in turn, and keeps its
//! connection for a while after the last. A migration then goes back to the core of the client that
//! asked for it, whether that client is still there or not.

mod link;

use std::collections::VecDeque;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Condvar, Mutex, OnceLock, PoisonError};
use std::time::Duration;

use ahash::HashMap;

use self::link::Link;
use super::{Epoch, Notice, Server};
use crate::base::clock::Timestamp;
use crate::base::helper;
use crate::base::ids::DatabaseId;
use crate::base::limits::{
    MAX_IDLE_MIGRATE_LINKS, MAX_MIGRATION_BYTES, MAX_MIGRATIONS, MIGRATE_LINK_TIME,
};
use crate::base::lock::lock;
use crate::base::memory::within_cap;
use crate::base::shard_set::{ShardId, ShardSet};
use crate::keyspace::LogOffset;

/// One MIGRATE command.
pub struct Migration {
    pub order: Order,
    pub keys: Vec<Passenger>,
    /// Where the keys are here, and the core that deletes them.
    pub database: DatabaseId,
    pub shards: ShardSet,
    pub home: ShardId,
    /// It differs afterwards if this server has changed its role.
    pub epoch: Epoch,
    /// The first thing that went wrong, as an error reply.
    pub failure: Option<String>,
    pub receipt: Arc<Receipt>,
}

pub struct Order {
    pub target: Target,
    /// AUTH's arguments, if there are any.
    pub credentials: Vec<Vec<u8>>,
    pub database: i64,
    /// For each step of connecting, sending and receiving.
    pub timeout: Duration,
    pub copies: bool,
    pub replaces: bool,
    /// The target is a cluster node, which may not yet own the slot.
    pub asks: bool,
    pub is_tls: bool,
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Target {
    pub host: String,
    /// `None` if what was given is no port.
    pub port: Option<u16>,
}

pub struct Passenger {
    pub key: Box<[u8]>,
    pub deadline: Option<Timestamp>,
    pub payload: Vec<u8>,
    pub has_arrived: bool,
}

/// The command's error if it has one, and how far the log must be stored before it is answered.
pub type Receipt = OnceLock<(Option<String>, Option<LogOffset>)>;

#[derive(Default)]
pub struct Migrations {
    /// A target is here as long as it has a courier.
    queues: Mutex<HashMap<Target, VecDeque<Box<Migration>>>>,
    has_news: Condvar,
    /// The count and the bytes of those that have been admitted and not yet carried.
    load: Mutex<(usize, usize)>,
    links: Arc<AtomicUsize>,
}

impl Migration {
    fn bytes(&self) -> usize {
        let words = self.order.credentials.iter().map(Vec::len);
        self.keys.iter().map(|one| one.key.len() + one.payload.len()).chain(words).sum()
    }
}

impl Migrations {
    /// Says whether there is room for it. If so, it must be given to `carry`.
    pub fn admit(&self, migration: &Migration) -> bool {
        let (count, bytes) = &mut *lock(&self.load);
        let has_room = *count < MAX_MIGRATIONS && *bytes < within_cap(MAX_MIGRATION_BYTES);
        if has_room {
            (*count, *bytes) = (*count + 1, *bytes + migration.bytes());
        }
        has_room
    }

    pub fn link_count(&self) -> usize {
        self.links.load(Relaxed)
    }

    #[cfg(test)]
    pub fn is_idle(&self) -> bool {
        lock(&self.load).0 == 0
    }

    /// Waits a while for one if `may_idle`. After `None`, the target has no courier.
    fn next_for(&self, target: &Target, may_idle: bool) -> Option<Box<Migration>> {
        let mut queues = lock(&self.queues);
        if may_idle && queues.len() <= MAX_IDLE_MIGRATE_LINKS {
            let is_idle = |queues: &mut HashMap<_, VecDeque<_>>| queues[target].is_empty();
            let waited = self.has_news.wait_timeout_while(queues, MIGRATE_LINK_TIME, is_idle);
            queues = waited.unwrap_or_else(PoisonError::into_inner).0;
        }
        let next = queues.get_mut(target)?.pop_front();
        if next.is_none() {
            queues.remove(target);
        }
        next
    }
}

impl Server {
    /// It comes back as `Notice::Migrated`.
    pub fn carry(self: &Arc<Self>, mut migration: Box<Migration>) {
        let (mut queues, target) = (lock(&self.migrations.queues), migration.order.target.clone());
        if !queues.contains_key(&target) {
            let (server, target) = (Arc::clone(self), target.clone());
            if let Err(error) = helper::spawn("migrate", move || server.serve_target(&target)) {
                migration.failure = Some(format!("ERR cannot start a thread for MIGRATE: {error}"));
                return self.bring_back(migration);
            }
        }
        queues.entry(target).or_default().push_back(migration);
        self.migrations.has_news.notify_all();
    }

    fn serve_target(&self, target: &Target) {
        let mut link = None;
        while let Some(mut migration) = self.migrations.next_for(target, link.is_some()) {
            link = Link::deliver(link, self, &mut migration);
            self.bring_back(migration);
        }
    }

    fn bring_back(&self, mut migration: Box<Migration>) {
        let (count, bytes) = &mut *lock(&self.migrations.load);
        (*count, *bytes) = (*count - 1, *bytes - migration.bytes());
        migration.keys.iter_mut().for_each(|passenger| passenger.payload = Vec::new());
        self.core(migration.home).inbox.post(Notice::Migrated(migration));
    }
}
