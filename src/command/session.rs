//! What a connection remembers from one command to the next.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::Error;
use super::acl::Login;
use super::cluster::standing::Asking;
use super::pending::Pending;
use super::table::{Command, Flags, InTransaction};
use super::transaction::Transaction;
use crate::base::ids::DatabaseId;
use crate::config::{OutputLimit, Settings};
use crate::keyspace::Watch;
use crate::resp::Protocol;
use crate::server::{Client, Notice, Replica, Server, Topic, Wishes};

pub struct Session {
    pub client: Arc<Client>,
    pub login: Login,
    pub database: DatabaseId,
    pub protocol: Protocol,
    /// The connection closes once the replies so far are sent.
    pub is_closing: bool,
    pub transaction: Option<Box<Transaction>>,
    pub watch: Option<Box<Watch>>,
    pub is_monitor: bool,
    /// It is there from SYNC or PSYNC on, and all replies are then off.
    pub replica: Option<Arc<Replica>>,
    pub(super) wishes: Option<Box<Wishes>>,
    /// What the command that has just run waits for, until its connection takes that over.
    pub pending: Option<Box<Pending>>,
    pub(super) replies: Replies,
    pub(super) subscriptions: Option<Box<Subscriptions>>,
    pub(super) caching: Option<Caching>,
    pub(super) asking: Asking,
}

/// What CLIENT REPLY has asked for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Replies {
    On,
    Off,
    SkipNext,
    SkipThis,
}

/// The names that it is subscribed to, by topic. There is at least one.
#[derive(Default)]
pub struct Subscriptions {
    pub names: [BTreeSet<Box<[u8]>>; 3],
    pub bytes: usize,
    /// The number of the routes that its shard channels were last checked against.
    pub routing: u64,
}

/// Whether the keys that a tracking client reads are remembered.
#[derive(Clone, Copy)]
pub struct Caching {
    pub by_default: bool,
    /// CLIENT CACHING has asked for the opposite, for the next command or transaction.
    pub is_overridden: bool,
}

impl Session {
    pub fn new(client: Arc<Client>) -> Self {
        let (database, protocol, transaction, watch, subscriptions, caching) = Default::default();
        Self {
            client,
            login: Login::default(),
            database,
            protocol,
            is_closing: false,
            transaction,
            watch,
            is_monitor: false,
            replica: None,
            wishes: None,
            pending: None,
            replies: Replies::On,
            subscriptions,
            caching,
            asking: Asking::Off,
        }
    }

    /// Whether each command simply runs.
    #[inline]
    pub fn is_plain(&self) -> bool {
        self.transaction.is_none()
            & self.subscriptions.is_none()
            & self.caching.is_none()
            & !self.is_monitor
            & !self.is_muted()
    }

    #[inline]
    pub fn is_subscribed(&self) -> bool {
        self.subscriptions.is_some()
    }

    #[inline]
    pub fn output_limit<'a>(&self, settings: &'a Settings) -> &'a OutputLimit {
        let limits = &settings.client_output_buffer_limit;
        if self.is_subscribed() {
            &limits.pubsub
        } else if self.replica.is_some() {
            // What a replica lacks lies in the backlog, where its class's limits apply.
            &OutputLimit { hard: 0, soft: 0, soft_seconds: 0 }
        } else {
            &limits.normal
        }
    }

    /// What its transaction, watches and subscriptions count for under `maxmemory-clients`.
    pub fn memory(&self) -> usize {
        self.transaction.as_ref().map_or(0, |transaction| transaction.memory())
            + self.watch.as_ref().map_or(0, |watch| watch.memory())
            + self.subscriptions.as_ref().map_or(0, |subscriptions| subscriptions.bytes)
    }

    /// Sends the session off with a call. What stays behind is enough to serve the socket.
    pub fn lend(&mut self) -> Self {
        let (database, protocol, client) = (self.database, self.protocol, Arc::clone(&self.client));
        let login = self.login.clone();
        std::mem::replace(self, Self { login, database, protocol, ..Self::new(client) })
    }

    /// Whether the present command's reply is dropped.
    #[inline]
    pub fn is_muted(&self) -> bool {
        self.replies != Replies::On
    }

    #[inline]
    pub fn tracks_reads(&self) -> bool {
        self.caching.is_some_and(|caching| caching.by_default != caching.is_overridden)
    }

    /// Follows each request that has been taken on or refused.
    pub fn note_command(&mut self, command: Option<&Command>) {
        self.replies = match self.replies {
            Replies::SkipNext => Replies::SkipThis,
            Replies::SkipThis => Replies::On,
            lasting => lasting,
        };
        self.asking = self.asking.advanced(self.transaction.is_some());
        if let Some(caching) = &mut self.caching {
            caching.is_overridden &= self.transaction.is_some()
                || command.is_some_and(|command| command.name.starts_with("client|"));
        }
    }

    /// Why the command is not allowed in the connection's present mode, if it is not.
    pub fn objection_to(&self, command: &Command) -> Option<Error> {
        if self.replica.is_some() && !matches!(command.name, "replconf" | "ping" | "quit") {
            return Some(Error::new("ERR Replica can't interact with the keyspace"));
        }
        if self.is_subscribed() && self.protocol == Protocol::Resp2 && !command.serves_subscribers {
            let allowed = "(P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET";
            let name = command.name;
            return Some(
                format!("ERR Can't execute '{name}': only {allowed} are allowed in this context")
                    .into(),
            );
        }
        if self.transaction.is_some() && command.flags.has(Flags::NO_MULTI) {
            return Some(Error::IN_TRANSACTION);
        }
        let touches_data =
            command.flags.has(Flags::WRITE.with(Flags::READ_ONLY)) || command.is_script;
        (self.is_monitor && touches_data)
            .then_some(Error::new("ERR Replica can't interact with the keyspace"))
    }

    /// A command was refused before it ran or was queued, which spoils a transaction. Gives the reply.
    pub fn refuse(&mut self, command: Option<&Command>, error: Error, server: &Server) -> Error {
        if command.is_some_and(|command| command.in_transaction == InTransaction::Executes) {
            self.discard_transaction(server);
            return if error.is_from_routing() { error } else { error.discarding_transaction() };
        }
        if let Some(transaction) = &mut self.transaction {
            transaction.spoil();
        }
        error
    }

    /// Takes the client out of every register, and leaves the session as new, and locked.
    pub fn clear(&mut self, server: &Server) {
        self.discard_transaction(server);
        if let Some(subscriptions) = self.subscriptions.take() {
            for (topic, names) in Topic::ALL.into_iter().zip(&subscriptions.names) {
                names
                    .iter()
                    .for_each(|name| server.subscriptions.remove(topic, name, self.client.id));
            }
            self.client.status().subscriptions = [0; 3];
            self.client.mailbox.set_limit(0);
        }
        if self.caching.is_some() {
            server.stop_tracking(self.client.id);
        }
        if self.is_monitor {
            server.monitors.set(&self.client, false);
        }
        self.replica.iter().for_each(|replica| server.remove_replica(replica));
        self.client.mailbox.set_protocol(Protocol::Resp2);
        *self = Self { is_closing: self.is_closing, ..Self::new(Arc::clone(&self.client)) };
    }

    pub(super) fn discard_transaction(&mut self, server: &Server) {
        self.transaction = None;
        self.unwatch(server);
    }

    /// The watch leaves its shards when the client's core next has their latches.
    pub(super) fn unwatch(&mut self, server: &Server) {
        if let Some(watch) = self.watch.take() {
            server.core(self.client.home()).inbox.post(Notice::Unwatch(watch));
        }
    }
}
