//! What a handler works with.

use std::rc::Rc;
use std::sync::Arc;

use super::args::Args;
use super::error::{Error, Result};
use crate::base::clock::Timestamp;
use crate::base::ids::{Caller, DatabaseId};
use crate::base::limits::MAX_REPLY_BYTES;
use crate::config::Settings;
use crate::keyspace::{Keyspace, Wait};
use crate::resp::{Protocol, Reply};
use crate::server::{Client, Server};
use crate::value::Type;

pub struct Context<'a> {
    pub keyspace: &'a mut Keyspace,
    pub reply: &'a mut Reply,
    pub server: &'a Server,
    pub caller: Caller,
    /// The connection's state. It is there for commands that touch no shard.
    pub(super) session: Option<&'a mut Session>,
    pub(super) may_block: bool,
    pub(super) wait: Option<Box<Wait>>,
}

/// What a connection remembers from one command to the next.
pub struct Session {
    pub client: Arc<Client>,
    pub database: DatabaseId,
    pub protocol: Protocol,
    /// The connection closes once the replies so far are sent.
    pub is_closing: bool,
}

impl Session {
    pub fn new(client: Arc<Client>) -> Self {
        let (database, protocol) = Default::default();
        Self { client, database, protocol, is_closing: false }
    }
}

impl<'a> Context<'a> {
    #[inline]
    pub fn new(
        keyspace: &'a mut Keyspace,
        reply: &'a mut Reply,
        server: &'a Server,
        caller: Caller,
        session: Option<&'a mut Session>,
    ) -> Self {
        Self { keyspace, reply, server, caller, session, may_block: true, wait: None }
    }

    #[inline]
    pub fn settings(&self) -> &Rc<Settings> {
        self.keyspace.settings()
    }

    #[inline]
    pub fn now(&self) -> Timestamp {
        self.keyspace.now()
    }

    /// The most bytes in the reply of a command that removes no data.
    #[inline]
    pub fn reply_limit(&self) -> usize {
        MAX_REPLY_BYTES.max(self.settings().proto_max_bulk_len.saturating_mul(2))
    }

    pub fn session(&mut self) -> Result<&mut Session> {
        self.session.as_deref_mut().ok_or(Error::new("ERR this command needs a connection"))
    }

    /// Checks a database's number.
    pub fn database(&self, index: i64) -> Result<DatabaseId> {
        let index = u16::try_from(index).ok().map(DatabaseId);
        let index = index.filter(|index| index.index() < self.settings().databases);
        index.ok_or(Error::new("ERR DB index is out of range"))
    }

    /// Inside a transaction or a script, a blocking command answers at once.
    pub fn may_block(&self) -> bool {
        self.may_block
    }

    /// Ends a handler that has written no reply: its command runs again when one of `keys` has
    /// changed and holds a `kind`. At the deadline, or at once where blocking is not allowed, the
    /// reply is a null array. The result lets the handler adjust the wait.
    pub fn block<'k>(
        &mut self,
        args: &Args,
        keys: impl IntoIterator<Item = &'k [u8]>,
        kind: Type,
        deadline: Option<Timestamp>,
    ) -> Option<&mut Wait> {
        if !self.may_block {
            self.reply.null_array();
            return None;
        }
        let (keys, request) = (keys.into_iter().map(Box::from).collect(), args.request().into());
        let wait = Wait { keys, kind, wakes_on_removal: false, moves: false, deadline, request };
        Some(self.wait.insert(Box::new(wait)))
    }
}
