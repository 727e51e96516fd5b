//! Commands inside a transaction or a script.
//!
//! Once the first of them has run there is no going back for more latches, so everything that
//! could ask for more is settled beforehand. Time stands still throughout, none of them blocks,
//! and blocked clients are served only after the last.

use super::effects::call_logged;
use super::execute::{Executed, awaits_snapshot, call, call_counting_keys, may_wake, reject};
use super::table::{Command, Flags};
use super::timing::{Stopwatch, timed};
use super::transaction::Transaction;
use super::{Context, Denial, Error, aftermath, monitor};
use crate::acl::Scene;
use crate::base::shard_set::ShardSet;
use crate::keyspace::Admission;
use crate::resp::{Reply, Request};

impl Context<'_> {
    /// Runs one of a script's commands into `reply`, with no session.
    pub fn call_from_script(
        &mut self,
        command: &'static Command,
        request: Request,
        reply: &mut Reply,
    ) {
        let mut inner = Context::new(self.keyspace, reply, self.server, self.caller);
        inner.track_reads(self.is_tracked);
        (inner.nested_since, inner.is_in_script) = (Some(inner.reply.len()), true);
        inner.told_time = self.told_time;
        timed(&mut inner, command, request, |inner| call_nested(inner, command, request));
        self.told_time = inner.told_time;
        self.nested_calls += inner.nested_calls;
    }

    /// Whether memory was over `maxmemory`, with nothing to evict, when the script or its
    /// transaction began.
    pub fn is_out_of_memory(&self) -> bool {
        self.is_out_of_memory
    }

    /// Lets this core serve its sockets for a moment, from within a long script.
    pub fn keep_serving(&mut self) {
        if let Some(serve) = &mut self.serve {
            serve();
        }
    }

    /// Comes before a script or a transaction. The error is a wider set of shards to hold.
    pub(super) fn prepare_nesting(
        &mut self,
        needed: ShardSet,
        writes: bool,
        may_wake: bool,
    ) -> Result<(), ShardSet> {
        let keyspace = &mut *self.keyspace;
        let counts_keys = writes && keyspace.limits_keys();
        let needed = if counts_keys { keyspace.shards().all() } else { needed };
        if !keyspace.held().covers(needed) {
            return Err(needed);
        }
        if let Some(reach) = keyspace.reach_of_waiters().filter(|_| may_wake) {
            return Err(reach);
        }
        self.is_out_of_memory = match keyspace.admit_memory() {
            Admission::Widen => return Err(keyspace.shards().all()),
            admission => admission != Admission::Granted,
        };
        Ok(())
    }
}

/// Runs EXEC. `exec` is its own row and request.
pub fn execute_transaction(
    cx: &mut Context,
    transaction: &mut Transaction,
    exec: (&'static Command, Request),
) -> Executed {
    if cx.keyspace.routing().is_some()
        && let Some(executed) = cx.divert_transaction(exec.0, transaction)
    {
        return executed;
    }
    if cx.keyspace.has_gate() && cx.must_postpone(exec, Some(transaction)) {
        return Executed::Postponed;
    }
    if cx.keyspace.is_replica() && transaction.requests().any(|(inner, _)| cx.awaits_data(inner)) {
        return Executed::Postponed;
    }
    if cx.keyspace.is_capturing() {
        let selects = transaction.requests().any(|(command, _)| command.name == "select");
        let mut requests = transaction.requests();
        if requests
            .any(|(command, request)| awaits_snapshot(cx.keyspace, command, request, selects))
        {
            return Executed::Postponed;
        }
    }
    let executed = match prepare(cx, transaction) {
        Ok(()) => run(cx, transaction, exec.0),
        Err(wider) => Executed::Widened(Box::new(wider)),
    };
    if cx.is_observed && !matches!(executed, Executed::Widened(_)) {
        monitor::show(cx, exec.0, exec.1);
    }
    aftermath::settle(cx.keyspace, cx.server, Some(cx.caller.id));
    if transaction.has_script || transaction.requests().any(|(command, _)| command.is_slow) {
        cx.keyspace.refresh();
    }
    executed
}

fn prepare(cx: &mut Context, transaction: &Transaction) -> Result<(), ShardSet> {
    // `script-keys` may have changed since a script was queued.
    let scripts = transaction.requests().filter(|(command, _)| command.is_script);
    let needed = scripts.fold(ShardSet::default(), |all, (command, request)| {
        all | command.shards(request, cx.keyspace)
    });
    let writes = transaction.has_script || transaction.flags.has(Flags::WRITE);
    let wakes = writes
        && cx.keyspace.reach_of_waiters().is_some()
        && transaction
            .requests()
            .any(|(command, request)| command.is_script || may_wake(cx.keyspace, command, request));
    cx.prepare_nesting(needed, writes, wakes)
}

fn run(cx: &mut Context, transaction: &mut Transaction, exec: &Command) -> Executed {
    let is_intact = transaction.watch.take().is_none_or(|watch| cx.keyspace.unwatch(*watch));
    if cx.keyspace.is_replica()
        && let Some(error) = transaction.requests().find_map(|(inner, _)| cx.replica_refusal(inner))
    {
        return reject(cx, exec, &error.discarding_transaction());
    }
    if cx.is_out_of_memory && transaction.flags.has(Flags::DENY_OOM) {
        return reject(cx, exec, &Error::OUT_OF_MEMORY.discarding_transaction());
    }
    if !is_intact {
        cx.reply.null_array();
        return Executed::Replied;
    }
    cx.nested_since = Some(cx.reply.len());
    cx.reply.array(transaction.len());
    cx.keyspace.begin_unit();
    let mut user = cx.restricted_user();
    let mut stopwatch = Stopwatch::start(cx.server);
    for (command, request) in transaction.requests() {
        if let Some(denial) = user.as_ref().and_then(|user| Denial::of(user, command, request)) {
            denial.record(cx, Scene::Transaction, "exec");
            reject(cx, command, &denial.error_at_exec());
            continue;
        }
        let start = cx.reply.len();
        stopwatch.begin(cx, command, request);
        match call_nested(cx, command, request) {
            Executed::Rejected => _ = stopwatch.cancel(cx.keyspace),
            _ => stopwatch.end(cx, request, cx.reply.len() - start),
        }
        if command.bears_on_login() {
            cx.follow_users();
            user = cx.restricted_user();
        }
        if command.name.starts_with("client|") {
            let tracks_reads = cx.session().is_ok_and(|session| session.tracks_reads());
            cx.track_reads(tracks_reads);
        }
    }
    stopwatch.stop(cx.keyspace);
    cx.keyspace.end_unit();
    cx.nested_since = None;
    Executed::Replied
}

fn call_nested(cx: &mut Context, command: &'static Command, request: Request) -> Executed {
    let is_new_write = command.flags.has(Flags::WRITE) && !cx.keyspace.is_repeating();
    let executed = if is_new_write && cx.keyspace.limits_keys() {
        call_counting_keys(cx, command, request)
    } else if is_new_write && cx.keyspace.is_replica() {
        call_on_replica(cx, command, request)
    } else if cx.is_logging() {
        call_logged(cx, command, request)
    } else {
        call(cx, command, request)
    };
    debug_assert!(matches!(executed, Executed::Replied | Executed::Failed | Executed::Rejected));
    cx.nested_calls += 1;
    if cx.keyspace.has_aftermath() {
        let notifications = cx.keyspace.take_notifications();
        aftermath::notify(cx.keyspace, cx.server, notifications);
    }
    executed
}

/// A transaction may itself have made the server a replica.
#[cold]
fn call_on_replica(cx: &mut Context, command: &'static Command, request: Request) -> Executed {
    if let Some(error) = cx.replica_refusal(command) {
        return reject(cx, command, &error);
    }
    let executed = call_logged(cx, command, request);
    cx.note_own_write(command, request);
    executed
}
