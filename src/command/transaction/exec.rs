//! Runs a transaction, once its shards are held.

use crate::acl::Scene;
use crate::base::shard_set::ShardSet;
use crate::command::execute::{Executed, awaits_snapshot, may_wake, reject};
use crate::command::nested::call_nested;
use crate::command::table::{Command, Flags};
use crate::command::timing::Stopwatch;
use crate::command::transaction::Transaction;
use crate::command::{Context, Denial, Error, aftermath, monitor};
use crate::resp::Request;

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
    run_each(cx, transaction);
    cx.keyspace.end_unit();
    cx.nested_since = None;
    Executed::Replied
}

fn run_each(cx: &mut Context, transaction: &Transaction) {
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
}
