//! What a handler works with.

use std::rc::Rc;
use std::time::Duration;

use super::args::Args;
use super::error::{Error, Result};
use super::reply_limits::ReplyLimits;
use super::session::Session;
use crate::base::clock::Timestamp;
use crate::base::ids::{Caller, DatabaseId};
use crate::base::memory::fits_cap;
use crate::base::slot::Slot;
use crate::config::Settings;
use crate::keyspace::{Keyspace, Wait};
use crate::resp::Reply;
use crate::server::Server;
use crate::value::Type;

pub struct Context<'a> {
    pub keyspace: &'a mut Keyspace,
    pub reply: &'a mut Reply,
    pub server: &'a Server,
    pub caller: Caller,
    /// Commands that ran inside transactions and scripts.
    pub nested_calls: usize,
    /// The connection's state. It is there for commands that touch no shard or ask for it.
    session: Option<&'a mut Session>,
    pub(super) reply_limits: ReplyLimits,
    pub(super) wait: Option<Box<Wait>>,
    /// Inside a transaction or a script, where in `reply` the whole reply began.
    pub(super) nested_since: Option<usize>,
    pub(super) serve: Option<&'a mut dyn FnMut()>,
    /// What TIME has said, which it repeats within a transaction or a script.
    pub(super) told_time: Option<Duration>,
    /// In a cluster, the slot that the running script or transaction keeps to, once it has one.
    pub(super) slot: Option<Slot>,
    pub(super) is_in_script: bool,
    /// Memory was over `maxmemory`, with nothing to evict, when the script or transaction began.
    pub(super) is_out_of_memory: bool,
    /// Some client runs MONITOR.
    pub(super) is_observed: bool,
    pub(super) is_tracked: bool,
    /// The running handler has logged its effects itself.
    pub(super) has_logged: bool,
    /// The running script fails with the error of one of its commands, which has been counted.
    pub(super) passes_error_on: bool,
}

impl<'a> Context<'a> {
    #[inline]
    pub fn new(
        keyspace: &'a mut Keyspace,
        reply: &'a mut Reply,
        server: &'a Server,
        caller: Caller,
    ) -> Self {
        Self {
            reply_limits: ReplyLimits::new(keyspace.settings()),
            keyspace,
            reply,
            server,
            caller,
            nested_calls: 0,
            session: None,
            wait: None,
            nested_since: None,
            serve: None,
            told_time: None,
            slot: None,
            is_in_script: false,
            is_out_of_memory: false,
            is_observed: server.monitors.has_any(),
            is_tracked: false,
            has_logged: false,
            passes_error_on: false,
        }
    }

    /// Runs `work` with a session that lives less long than this context.
    #[inline]
    pub fn with_session<R>(
        &mut self,
        session: Option<&mut Session>,
        work: impl FnOnce(&mut Context) -> R,
    ) -> R {
        let mut inner = Context::new(self.keyspace, self.reply, self.server, self.caller);
        inner.set_service(self.serve.as_deref_mut());
        (inner.session, inner.is_tracked) = (session, self.is_tracked);
        let result = work(&mut inner);
        self.nested_calls += inner.nested_calls;
        result
    }

    /// `serve` runs one pass of the core's sockets, for a script that takes long.
    #[inline]
    pub fn set_service<'b: 'a>(&mut self, serve: Option<&'a mut (dyn FnMut() + 'b)>) {
        self.serve = serve.map(|serve| serve as &mut dyn FnMut());
    }

    /// Whether the caller is to hear when the keys that it now reads change.
    #[inline]
    pub fn track_reads(&mut self, is_tracked: bool) {
        self.is_tracked = is_tracked;
    }

    /// Puts the connection's waiting messages before what the handler writes next, unless that is
    /// within another reply.
    pub fn flush_mail(&mut self) {
        let Some(session) = self.session.as_ref().filter(|_| self.nested_since.is_none()) else {
            return;
        };
        if let Ok(mail) =
            session.client.mailbox.take(session.output_limit(self.keyspace.settings()).hard)
        {
            self.reply.raw(&mail);
        }
    }

    #[inline]
    pub fn settings(&self) -> &Rc<Settings> {
        self.keyspace.settings()
    }

    /// The thresholds of one type's encodings.
    #[inline]
    pub fn limits<Limits: for<'s> From<&'s Settings>>(&self) -> Limits {
        self.settings().as_ref().into()
    }

    #[inline]
    pub fn now(&self) -> Timestamp {
        self.keyspace.now()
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
        self.nested_since.is_none()
    }

    /// Ends a handler that has written no reply: its command runs again when one of `keys` has
    /// changed and holds a `kind`. At the deadline, or at once where blocking is not allowed, the
    /// reply is a null array. The result lets the handler adjust the wait.
    pub fn block<'k>(
        &mut self,
        args: &Args,
        keys: impl IntoIterator<Item = &'k [u8], IntoIter: ExactSizeIterator>,
        kind: Type,
        deadline: Option<Timestamp>,
    ) -> Result<Option<&mut Wait>> {
        if !self.may_block() {
            self.reply.null_array();
            return Ok(None);
        }
        let (keys, request) = (keys.into_iter(), args.request());
        if !fits_cap(Wait::cost(keys.len(), request.bytes.len())) {
            return Err(Error::new("ERR Insufficient memory to wait for these keys"));
        }
        let wait = Wait {
            keys: keys.map(Box::from).collect(),
            kind,
            group: None,
            moves: false,
            is_tracked: self.is_tracked,
            deadline,
            request: request.into(),
            spent_nanos: 0,
        };
        Ok(Some(self.wait.insert(Box::new(wait))))
    }
}
