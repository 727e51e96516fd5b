//! Runs one command under latches that are already held: limits first, then its handler, then its
//! aftermath.

use smallvec::SmallVec;

use super::effects::{call_as_unit, call_logged};
use super::table::{AddsKeys, Categories, Command, Flags, KeyFlags};
use super::{Args, Context, Denial, Error, Subject, aftermath, monitor, timing};
use crate::acl::Scene;
use crate::base::clock::Budget;
use crate::base::ids::DatabaseId;
use crate::base::shard_set::ShardSet;
use crate::keyspace::{Admission, Keyspace, Limit, Wait};
use crate::resp::Request;

/// Of a command's keys, this many are spared when it makes `keys-limit` evict.
const SPARED_KEYS: usize = 32;

pub enum Executed {
    Replied,
    /// The reply is an error.
    Failed,
    /// It was not allowed to run, and the reply is an error.
    Rejected,
    /// There is no reply yet.
    Blocked(Box<Wait>),
    /// It has not run, and must be tried again with these shards held.
    Widened(Box<ShardSet>),
    /// It has not run, and must be tried again in a moment.
    Postponed,
}

#[inline(always)]
pub fn execute(cx: &mut Context, command: &'static Command, request: Request) -> Executed {
    if command.flags.has(Flags::WRITE)
        && let Some(reach) = cx.keyspace.reach_of_waiters()
        && may_wake(cx.keyspace, command, request)
    {
        return Executed::Widened(Box::new(reach));
    }
    let executed = if cx.keyspace.needs_care() | command.is_script {
        call_with_care(cx, command, request)
    } else {
        call(cx, command, request)
    };
    aftermath::settle(cx.keyspace, cx.server, Some(cx.caller.id));
    if command.is_slow {
        cx.keyspace.refresh();
    }
    executed
}

#[inline(always)]
pub fn call(cx: &mut Context, command: &Command, request: Request) -> Executed {
    if cx.is_observed {
        monitor::show(cx, command, request);
    }
    let (start, is_write) = (cx.reply.len(), command.flags.has(Flags::WRITE));
    if is_write {
        cx.limit_reply_of_write()
    } else {
        cx.limit_reply_of_read()
    }
    let result = (command.handler)(cx, Args::new(request, command.depth.into()));
    if cx.is_tracked && command.flags.has(Flags::READ_ONLY) && !command.is_script {
        remember_keys(cx, command, request);
    }
    if !is_write {
        cx.reply.check_limit();
    }
    let error = match result {
        Ok(()) if cx.reply.has_overflowed() => cx.refuse_reply(),
        Ok(()) => return cx.wait.take().map_or(Executed::Replied, Executed::Blocked),
        Err(error) => error,
    };
    cx.reply.truncate(start);
    fail(cx, command, &error)
}

/// Answers a command that has run with an error.
#[cold]
fn fail(cx: &mut Context, command: &Command, error: &Error) -> Executed {
    cx.reply.error(error.text());
    let is_counted = std::mem::take(&mut cx.passes_error_on);
    if !cx.keyspace.is_replaying() {
        timing::count_failure(cx.server, cx.keyspace.home(), command);
        if !is_counted {
            cx.server.count_error(cx.keyspace.home(), error.text());
        }
    }
    Executed::Failed
}

/// Answers a command with an error in place of running it.
#[cold]
pub fn reject(cx: &mut Context, command: &Command, error: &Error) -> Executed {
    cx.reply.error(error.text());
    timing::count_refusal(cx.server, cx.keyspace.home(), Some(command), error.text());
    Executed::Rejected
}

/// Runs a write under `keys-limit`.
pub fn call_counting_keys(cx: &mut Context, command: &Command, request: Request) -> Executed {
    let new_keys = new_keys(cx.keyspace, command, request);
    let admission = cx.keyspace.admit_keys(new_keys);
    if let Some(refusal) = unless_granted(cx, command, admission) {
        return refusal;
    }
    let call = if cx.may_block() { call_as_unit } else { call_logged };
    let executed = call(cx, command, request);
    if cx.may_block() {
        // A blocked client may take the new key away again.
        aftermath::settle(cx.keyspace, cx.server, Some(cx.caller.id));
    }
    let mut spared = SmallVec::<[&[u8]; SPARED_KEYS]>::new();
    command
        .for_each_key(request, |key, _| spared.extend((spared.len() < SPARED_KEYS).then_some(key)));
    cx.keyspace.settle_keys(&spared);
    executed
}

/// Runs a blocked command again. It cannot ask for more latches, so `keys-limit` refuses it only
/// if the held shards have nothing to evict.
pub fn call_waiter(cx: &mut Context, command: &Command, request: Request) -> Executed {
    let user = cx.restricted_user();
    if let Some(denial) = user.as_ref().and_then(|user| Denial::of(user, command, request)) {
        denial.record(cx, Scene::TopLevel, command.name);
        return reject(cx, command, &denial.error());
    }
    if let Some(executed) = cx.divert(command, Subject::Request(command, request)) {
        return executed;
    }
    let adds_key = cx.keyspace.limits_keys() && new_keys(cx.keyspace, command, request) > 0;
    if adds_key && !cx.keyspace.admit_extra_key() {
        return reject(cx, command, &Limit::Keys.into());
    }
    let executed = call_as_unit(cx, command, request);
    // Its reply leaves before the latches go, and must not be ahead of the log.
    cx.keyspace.commit_log();
    executed
}

pub fn may_wake(keyspace: &Keyspace, command: &Command, request: Request) -> bool {
    let mut is_awaited = false;
    command.for_each_key(request, |key, _| is_awaited |= keyspace.is_awaited(key));
    is_awaited
}

/// Whether a write would make the running snapshot take more memory than it may.
pub fn awaits_snapshot(
    keyspace: &mut Keyspace,
    command: &Command,
    request: Request,
    is_in_any_database: bool,
) -> bool {
    if !command.may_write() {
        return false;
    }
    let selected = keyspace.database().index();
    let databases =
        if is_in_any_database { 0..keyspace.settings().databases } else { selected..selected + 1 };
    // Commands on keys as such move or drop a value, and never change it.
    let edits = !command.categories.has(const { Categories::parse("@keyspace") });
    let mut must_wait = !keyspace.has_snapshot_room();
    command.for_each_key(request, |key, flags| {
        if !must_wait && edits && flags.has(const { KeyFlags::parse("RW") }) {
            let is_lent = |index| keyspace.is_lent_to_snapshot(DatabaseId(index as u16), key);
            must_wait = databases.clone().any(is_lent);
        }
    });
    if must_wait {
        keyspace.press_snapshot();
    }
    must_wait
}

/// For a script, and for any command while the server has limits, a log, a snapshot, a pause or a master.
#[inline(never)]
fn call_with_care(cx: &mut Context, command: &Command, request: Request) -> Executed {
    if cx.keyspace.has_gate() && cx.must_postpone((command, request), None) {
        return Executed::Postponed;
    }
    if cx.keyspace.is_replica() {
        if cx.awaits_data(command) {
            return Executed::Postponed;
        }
        if let Some(error) = cx.replica_refusal(command) {
            return reject(cx, command, &error);
        }
    }
    if cx.keyspace.is_capturing() && awaits_snapshot(cx.keyspace, command, request, false) {
        return Executed::Postponed;
    }
    if command.is_script {
        let (needed, writes) =
            (command.shards(request, cx.keyspace), !command.flags.has(Flags::READ_ONLY));
        return match cx.prepare_nesting(needed, writes, writes) {
            Ok(()) => call_as_unit(cx, command, request),
            Err(wider) => Executed::Widened(Box::new(wider)),
        };
    }
    if cx.keyspace.has_limits()
        && command.needs_every_shard(request)
        && !cx.server.storage.loading.is_on()
    {
        // So that INFO and DBSIZE do not show an excess that the next write would remove.
        cx.keyspace.evict_excess(&Budget::slice());
    }
    if command.is_shardless() || !command.flags.has(Flags::WRITE) {
        return call(cx, command, request);
    }
    if command.flags.has(Flags::DENY_OOM) {
        let admission = cx.keyspace.admit_memory();
        if let Some(refusal) = unless_granted(cx, command, admission) {
            return refusal;
        }
    }
    if cx.keyspace.limits_keys() {
        return call_counting_keys(cx, command, request);
    }
    let executed = call_as_unit(cx, command, request);
    if cx.keyspace.is_replica() {
        cx.note_own_write(command, request);
    }
    executed
}

fn unless_granted(cx: &mut Context, command: &Command, admission: Admission) -> Option<Executed> {
    Some(match admission {
        Admission::Granted => return None,
        Admission::Widen => Executed::Widened(Box::new(cx.keyspace.shards().all())),
        Admission::Refused(limit) => reject(cx, command, &limit.into()),
    })
}

/// The most keys that the command can add.
fn new_keys(keyspace: &mut Keyspace, command: &Command, request: Request) -> usize {
    if command.adds_keys != AddsKeys::IfMissing {
        return usize::from(command.adds_keys == AddsKeys::One);
    }
    let mut missing = SmallVec::<[&[u8]; 4]>::new();
    command.for_each_key(request, |key, flags| {
        if !flags.has(KeyFlags::NEVER_CREATED) && keyspace.peek(key).is_none() {
            missing.push(key);
        }
    });
    missing.sort_unstable();
    missing.dedup();
    missing.len()
}

#[cold]
fn remember_keys(cx: &mut Context, command: &Command, request: Request) {
    command.for_each_key(request, |key, _| cx.keyspace.remember_reader(key, cx.caller.id));
}
