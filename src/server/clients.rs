//! The register of connected clients.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex, MutexGuard};

use super::mailbox::Mailbox;
use super::modes::Modes;
use super::peer::Peer;
use crate::base::clock::Timestamp;
use crate::base::ids::{Caller, ClientId, DatabaseId, Standing, UserId};
use crate::base::lock::lock;
use crate::base::shard_set::ShardId;
use crate::resp::Protocol;

pub struct Clients(Mutex<Register>);

struct Register {
    clients: BTreeMap<ClientId, Arc<Client>>,
    /// Without those that have been killed.
    per_core: Vec<usize>,
    last_id: u64,
    is_closed: bool,
}

/// A connection as other clients see it. Its home core keeps the status up to date.
pub struct Client {
    pub id: ClientId,
    home: AtomicUsize,
    pub peer: Peer,
    pub connected: Timestamp,
    pub mailbox: Mailbox,
    pub modes: Modes,
    is_killed: AtomicBool,
    /// What `maxmemory-clients` counts for it.
    pub(super) memory: AtomicUsize,
    status: Mutex<Status>,
}

#[derive(Clone, Default)]
pub struct Status {
    pub name: Box<str>,
    /// The name of the user that it acts as.
    pub user: Box<str>,
    pub user_id: UserId,
    pub library_name: Box<str>,
    pub library_version: Box<str>,
    pub database: DatabaseId,
    pub protocol: Protocol,
    pub last_active: Timestamp,
    /// Its full name, such as `client|list`. `None` before the first, or if it was unknown.
    pub last_command: Option<&'static str>,
    /// Received and not yet run, and the room that the buffer has in all.
    pub input_bytes: usize,
    pub input_capacity: usize,
    /// Not yet sent.
    pub output_bytes: usize,
    /// By topic.
    pub subscriptions: [usize; 3],
    /// Inside MULTI, the count and the memory of the queued commands.
    pub queued: Option<(usize, usize)>,
    pub is_monitor: bool,
    /// The client that its invalidations were to go to has left.
    pub has_broken_redirect: bool,
    pub party: Party,
}

/// What the other end is to this server.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Party {
    #[default]
    Client,
    Replica,
    /// The link's thread serves it, and no core.
    Master,
}

impl Status {
    pub fn is_subscribed(&self) -> bool {
        self.subscriptions != [0; 3]
    }
}

impl Clients {
    pub(super) fn new(cores: usize) -> Self {
        Self(Mutex::new(Register {
            clients: BTreeMap::new(),
            per_core: vec![0; cores],
            last_id: 0,
            is_closed: false,
        }))
    }

    /// Registers a connection, unless there are `limit` already. Its home is the core that
    /// accepted it, unless another has fewer clients.
    pub fn admit(&self, peer: Peer, acceptor: ShardId, limit: usize) -> Option<Arc<Client>> {
        let mut register = lock(&self.0);
        if register.per_core.iter().sum::<usize>() >= limit || register.is_closed {
            return None;
        }
        let load = |&core: &usize| (register.per_core[core], core != acceptor.index());
        let home = (0..register.per_core.len()).min_by_key(load)?;
        register.per_core[home] += 1;
        register.last_id += 1;
        let (id, connected) = (ClientId(register.last_id), Timestamp::now());
        let status = Mutex::new(Status {
            last_active: connected,
            user: "default".into(),
            user_id: UserId::DEFAULT,
            ..Status::default()
        });
        let client = Arc::new(Client {
            id,
            home: home.into(),
            peer,
            connected,
            mailbox: Mailbox::default(),
            modes: Modes::default(),
            is_killed: false.into(),
            memory: 0.into(),
            status,
        });
        register.clients.insert(id, Arc::clone(&client));
        Some(client)
    }

    /// Admits nobody from now on.
    pub(super) fn close(&self) {
        lock(&self.0).is_closed = true;
    }

    pub fn is_empty(&self) -> bool {
        lock(&self.0).clients.is_empty()
    }

    /// Calls `count` and says so, unless the client has gone or has been marked before.
    pub(super) fn mark_killed(&self, client: &Client, count: impl FnOnce()) -> bool {
        let mut register = lock(&self.0);
        let is_open =
            register.clients.contains_key(&client.id) && !client.is_killed.swap(true, SeqCst);
        if is_open {
            register.per_core[client.home().index()] -= 1;
            count();
        }
        is_open
    }

    pub(super) fn remove(&self, client: &Client) {
        let mut register = lock(&self.0);
        register.clients.remove(&client.id);
        register.per_core[client.home().index()] -= usize::from(!client.is_killed());
    }

    /// Mail that is announced to its old home is found by the new one when the client arrives.
    pub fn move_to(&self, client: &Client, home: ShardId) {
        let mut register = lock(&self.0);
        let count = usize::from(!client.is_killed());
        register.per_core[client.home.swap(home.index(), SeqCst)] -= count;
        register.per_core[home.index()] += count;
    }

    /// In the order of their ids, without those that have been killed.
    pub fn all(&self) -> Vec<Arc<Client>> {
        lock(&self.0).clients.values().filter(|client| !client.is_killed()).cloned().collect()
    }

    pub fn get(&self, id: ClientId) -> Option<Arc<Client>> {
        lock(&self.0).clients.get(&id).cloned()
    }

    pub fn count_on(&self, core: ShardId) -> usize {
        lock(&self.0).per_core[core.index()]
    }
}

impl Client {
    /// The core that serves it.
    pub fn home(&self) -> ShardId {
        ShardId::new(self.home.load(SeqCst))
    }

    pub fn is_killed(&self) -> bool {
        self.is_killed.load(SeqCst)
    }

    /// For reaching it. Only its connection says whose rights its commands have.
    pub fn caller(&self) -> Caller {
        let descriptor = self.peer.descriptor;
        let standing = Standing { is_tls: self.peer.is_tls(), ..Standing::default() };
        Caller {
            id: self.id,
            home: self.home(),
            descriptor,
            user: UserId::NOBODY,
            standing,
            is_muted: false,
        }
    }

    pub fn status(&self) -> MutexGuard<'_, Status> {
        lock(&self.status)
    }
}
