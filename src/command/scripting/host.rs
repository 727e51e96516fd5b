//! Runs a script's commands under the rules that bind them, and minds the server while it is long.

use std::rc::Rc;
use std::time::{Duration, Instant};

use super::busy_reply;
use crate::acl::{Scene, User};
use crate::base::limits::MAX_SCRIPT_EFFECT_BYTES;
use crate::base::memory::within_cap;
use crate::base::shard_set::{ShardId, ShardSet};
use crate::command::table::{self, Flags};
use crate::command::timing;
use crate::command::{Command, Context, Denial, Error, Result, Subject};
use crate::config::ScriptKeys;
use crate::keyspace::Audience;
use crate::resp::{Reply, Request};
use crate::script::{self, Activity, Arguments, Failure, Host, Kind};
use crate::server::BusyGuard;

/// How often a busy script lets its core serve its sockets.
const SERVICE_PERIOD: Duration = Duration::from_millis(1);

pub struct ScriptHost<'a, 'context> {
    cx: &'a mut Context<'context>,
    kind: Kind,
    /// The name that the client called it by.
    invoker: &'a [u8],
    /// The caller's user as it was at the start, unless it may do everything.
    user: Option<Rc<User>>,
    /// An FCALL that FUNCTION STATS has not yet been told of.
    undescribed: Option<Request<'a>>,
    /// The shards that it may touch, unless it may touch all.
    declared: Option<ShardSet>,
    /// In a cluster, all its keys must have one slot.
    keeps_to_slot: bool,
    is_read_only: bool,
    /// It has no flags and has not written, and memory is full.
    must_not_grow: bool,
    has_written: bool,
    /// Those that `redis.set_repl` keeps its writes from.
    excluded: Audience,
    /// When it was first seen to run long, and when it last gave way.
    times: Option<(Instant, Instant)>,
    busy: Option<BusyGuard<'context>>,
    /// The last error that one of its commands got.
    last_error: Option<Vec<u8>>,
}

impl<'a, 'context> ScriptHost<'a, 'context> {
    /// For a command that holds every shard and runs no script, though it may compile one.
    pub fn new(cx: &'a mut Context<'context>, kind: Kind) -> Self {
        Self {
            user: cx.restricted_user(),
            cx,
            kind,
            invoker: b"function",
            undescribed: None,
            declared: None,
            keeps_to_slot: false,
            is_read_only: false,
            must_not_grow: false,
            has_written: false,
            excluded: Audience::default(),
            times: None,
            busy: None,
            last_error: None,
        }
    }

    #[inline]
    pub fn running(
        cx: &'a mut Context<'context>,
        kind: Kind,
        arguments: Arguments<'a>,
        is_read_only: bool,
    ) -> Self {
        let declared = (cx.settings().script_keys == ScriptKeys::Declared).then(|| {
            let keys = arguments.request.words().skip(3).take(arguments.key_count);
            keys.map(|key| cx.keyspace.shards().slots.shard_of(key)).collect()
        });
        let undescribed = (kind == Kind::Function).then_some(arguments.request);
        let invoker = arguments.request.get(0).unwrap_or_default();
        Self { invoker, undescribed, declared, is_read_only, ..Self::new(cx, kind) }
    }

    #[inline]
    fn permit(&mut self, request: Request, activity: &Activity) -> Result<&'static Command> {
        let command = table::resolve(request).map_err(|_| match table::find_row(request) {
            Some(_) => Error::new("ERR Wrong number of args calling Redis command from script"),
            None => Error::new("ERR Unknown Redis command called from script"),
        })?;

        if command.flags.has(Flags::NO_SCRIPT) {
            return Err(Error::new("ERR This Redis command is not allowed from script"));
        }
        if !command.flags.has(Flags::STALE)
            && self.cx.server.is_stale(self.cx.settings())
            && !self.cx.keyspace.is_repeating()
        {
            return Err(Error::new("ERR Can not execute the command on a stale replica"));
        }
        if let Some(denial) = self.denial(command, request) {
            let invoker = table::find(self.invoker).unwrap_or(command);
            denial.record(self.cx, Scene::Script, invoker.name);
            return Err(denial.error_in_script());
        }
        if self.is_read_only && command.may_replicate() {
            return Err(Error::new("ERR Write commands are not allowed from read-only scripts."));
        }
        if self.must_not_grow && command.flags.has(Flags::DENY_OOM) {
            return Err(Error::OUT_OF_MEMORY);
        }
        if let Some(declared) = self.declared {
            self.permit_shards(declared, command, request)?;
        }
        if command.flags.has(Flags::WRITE) {
            self.permit_write(activity)?;
        }
        if self.cx.keyspace.routing().is_some() {
            self.permit_slot(command, request)?;
        }
        Ok(command)
    }

    fn permit_shards(&self, declared: ShardSet, command: &Command, request: Request) -> Result {
        if declared.covers(command.shards(request, self.cx.keyspace)) {
            return Ok(());
        }
        Err(Error::new(if command.needs_every_shard(request) {
            "ERR Script attempted a command on the whole keyspace, but 'script-keys' is 'declared' \
             and its declared keys are not on every shard"
        } else {
            "ERR Script attempted to access a key on a shard that none of its declared keys is on, \
             and 'script-keys' is 'declared'"
        }))
    }

    fn permit_slot(&mut self, command: &Command, request: Request) -> Result {
        match self.cx.slot_in_script(Subject::Request(command, request))? {
            Some(slot) if self.keeps_to_slot && *self.cx.slot.get_or_insert(slot) != slot => Err(
                Error::new("ERR Script attempted to access keys that do not hash to the same slot"),
            ),
            _ => Ok(()),
        }
    }

    /// The outcome of a script whose reply begins at `start`. One that returns an error has failed.
    #[inline]
    pub fn conclude(self, result: script::Result<()>, start: usize) -> Result {
        let returned = self.cx.reply.bytes().get(start..).and_then(error_in);
        let error = match (result, returned) {
            (Err(failure), _) => failure.into(),
            (Ok(()), Some(text)) => Error::from_parts(&[text]),
            (Ok(()), None) => return Ok(()),
        };
        self.cx.passes_error_on =
            self.last_error.is_some_and(|last| error.text().starts_with(&last));
        Err(error)
    }

    #[inline]
    fn denial<'r>(&'r self, command: &Command, request: Request<'r>) -> Option<Denial<'r>> {
        Denial::of(self.user.as_ref()?, command, request)
    }

    /// A script that has begun to write may finish, though the disk has failed meanwhile.
    fn permit_write(&mut self, activity: &Activity) -> Result {
        let keyspace = &*self.cx.keyspace;
        if !self.has_written && !keyspace.is_repeating() {
            self.cx.permit_first_write()?;
        }
        if keyspace.unit_bytes() > within_cap(MAX_SCRIPT_EFFECT_BYTES) {
            return Err(Error::new(
                "ERR the script's writes exceed what the log takes in one piece",
            ));
        }
        if !activity.begin_write() {
            return Err(Error::new("ERR the script has been killed"));
        }
        (self.must_not_grow, self.has_written) = (false, true);
        Ok(())
    }

    /// Whether the script may go on while the server stops. Half of its writes must reach no file.
    fn outlasts_shutdown(&self) -> bool {
        if self.has_written && self.cx.server.saves_at_shutdown() {
            return true;
        }
        if self.has_written && self.cx.keyspace.is_storing() {
            tracing::warn!("Stopped within a script, none of whose writes is kept");
            std::process::exit(self.cx.server.storage.close().is_err().into());
        }
        false
    }
}

/// The text of a whole reply that is an error.
#[inline]
fn error_in(reply: &[u8]) -> Option<&[u8]> {
    reply.strip_prefix(b"-")?.strip_suffix(b"\r\n")
}

impl Host for ScriptHost<'_, '_> {
    fn core(&self) -> Option<ShardId> {
        (self.cx.settings().script_keys == ScriptKeys::Declared).then(|| self.cx.keyspace.home())
    }

    fn memory_limit(&self) -> usize {
        within_cap(self.cx.settings().script_memory_limit)
    }

    fn admit(&mut self, flags: Option<script::Flags>) -> script::Result<()> {
        if let Some(error) = self.cx.script_refusal(flags) {
            return Err(Failure(error.text().into()));
        }
        let Some(flags) = flags else {
            self.must_not_grow = self.cx.is_out_of_memory;
            return Ok(());
        };
        if flags.forbids_cluster() && self.cx.keyspace.routing().is_some() {
            return Err("ERR Can not run script on cluster, 'no-cluster' flag is set.".into());
        }
        self.keeps_to_slot = !flags.allows_several_slots();
        if flags.forbids_writes() {
            self.is_read_only = true;
        } else if self.is_read_only {
            return Err("ERR Can not execute a script with write flag using *_ro command.".into());
        } else if self.cx.is_out_of_memory && !flags.allows_out_of_memory() {
            return Err(Failure(Error::OUT_OF_MEMORY.text().into()));
        }
        Ok(())
    }

    fn call(&mut self, request: Request, reply: &mut Reply, activity: &Activity) {
        match self.permit(request, activity) {
            Ok(command) => {
                self.cx.keyspace.exclude_from_log(self.excluded);
                self.cx.call_from_script(command, request, reply);
                self.cx.keyspace.exclude_from_log(Audience::default());
            }
            Err(error) => {
                if !self.cx.keyspace.is_replaying() {
                    let (core, command) = (self.cx.keyspace.home(), table::find_row(request));
                    timing::count_refusal(self.cx.server, core, command, error.text());
                }
                reply.error(error.text())
            }
        }
        if let Some(text) = error_in(reply.bytes()) {
            self.last_error = Some(text.to_vec());
        }
    }

    fn direct_writes(&mut self, to_file: bool, to_replicas: bool) {
        self.excluded = Audience { file: !to_file, replicas: !to_replicas };
    }

    fn permits(&self, request: Request) -> Option<bool> {
        Some(self.denial(table::find_row(request)?, request).is_none())
    }

    fn reply(&mut self) -> &mut Reply {
        self.cx.reply
    }

    fn attend(&mut self, activity: &Activity) -> bool {
        let (now, server) = (Instant::now(), self.cx.server);
        let (started, served) = self.times.get_or_insert((now, now));
        if now - *served < SERVICE_PERIOD {
            return true;
        }
        *served = now;
        if let Some(request) = self.undescribed.take() {
            activity.describe(request.into(), *started);
        }
        let threshold = Duration::from_millis(self.cx.settings().busy_reply_threshold);
        if now - *started < threshold {
            return true;
        }
        if !threshold.is_zero() {
            self.busy.get_or_insert_with(|| server.declare_busy(busy_reply(self.kind)));
            self.cx.keep_serving();
        }
        !server.is_stopping() || self.outlasts_shutdown()
    }
}
