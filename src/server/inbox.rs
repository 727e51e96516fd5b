//! Notes for a core about its clients, from whichever core caused them.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex, mpsc};
use std::task::Waker;

use super::Server;
use super::clients::Client;
use super::migration::Migration;
use crate::base::ids::Caller;
use crate::base::lock::lock;
use crate::base::shard_set::{ShardId, ShardSet};
use crate::keyspace::{Keyspace, Watch};
use crate::storage::Chunk;

/// A client has only a few of each kind waiting, which bounds the inbox.
pub enum Notice {
    /// A connection that another core accepted, and that this one is to serve.
    Arrived(Arc<Client>),
    /// A connection that another core has served so far, in a form that only cores know.
    Moved(Box<dyn std::any::Any + Send>),
    /// The client's blocking command has its reply.
    Unblocked(Caller),
    /// One of the blocked client's keys has changed under too few latches to serve it.
    Retry(Caller),
    /// The client's mailbox has something.
    Mail(Caller),
    /// The client's connection is to be closed.
    Killed(Caller),
    /// A watch that has ended without EXEC, and is still known to its shards.
    Unwatch(Box<Watch>),
    /// A MIGRATE that is ready for its courier, and one that has come back from it.
    Migrate(Box<Migration>),
    Migrated(Box<Migration>),
    /// The core's shard has background work that should not wait for the cron.
    Tend,
    /// The core is to give its free pages back to the system.
    Purge,
    Load(Box<Load>),
    /// These shards have a part of the master's stream to apply.
    Delivery(Box<ShardSet>),
    Errand(Errand),
}

/// Work under every latch.
pub type Errand = Box<dyn FnOnce(&Server, &mut Keyspace) + Send>;

/// A step of a load.
pub struct Load {
    /// `None` after the last.
    pub chunk: Option<Arc<Chunk>>,
    /// The shard whose part of the chunk is to be applied, or `None` for all.
    pub shard: Option<ShardId>,
    pub failures: mpsc::Sender<String>,
}

pub struct Inbox {
    notices: Mutex<Vec<Notice>>,
    is_filled: AtomicBool,
    waker: Waker,
}

impl Inbox {
    pub(super) fn new(waker: Waker) -> Self {
        Self { notices: Mutex::default(), is_filled: AtomicBool::new(false), waker }
    }

    pub fn post(&self, notice: Notice) {
        lock(&self.notices).push(notice);
        if !self.is_filled.swap(true, SeqCst) {
            self.wake();
        }
    }

    pub fn wake(&self) {
        self.waker.wake_by_ref();
    }

    #[inline]
    pub fn take(&self) -> Vec<Notice> {
        if !self.is_filled.load(SeqCst) {
            return Vec::new();
        }
        self.is_filled.store(false, SeqCst);
        std::mem::take(&mut lock(&self.notices))
    }
}
