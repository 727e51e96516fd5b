//! MULTI, EXEC and WATCH.
//!
//! Commands are queued in the session. At EXEC the queue and the watch leave it as one call, which
//! is routed like any other by the shards of all their keys.

mod exec;
mod queue;
#[cfg(test)]
mod tests;

pub use self::exec::execute_transaction;
pub use self::queue::Transaction;
use super::table::InTransaction;
use super::{Args, Command, Context, Error, Keys, Result};
use crate::base::memory::fits_cap;
use crate::keyspace::Watch;

const CONTROL: &str = "noscript loading stale fast allow_busy";

pub const COMMANDS: &[Command] = &[
    Command::new("discard", 1, discard, CONTROL, "@transaction")
        .in_transaction(InTransaction::Runs),
    Command::new("exec", 1, exec, "noscript loading stale skip_slowlog", "@transaction")
        .in_transaction(InTransaction::Executes),
    Command::new("multi", 1, multi, CONTROL, "@transaction").in_transaction(InTransaction::Begins),
    Command::new("unwatch", 1, unwatch, CONTROL, "@transaction"),
    Command::new("watch", -2, watch, CONTROL, "@transaction")
        .keys(&[Keys::at(1, "RO").through(-1, 1)])
        .in_transaction(InTransaction::Runs)
        .with_session(),
];

fn discard(cx: &mut Context, _: Args) -> Result {
    let (server, session) = (cx.server, cx.session()?);
    session.transaction.as_ref().ok_or(Error::new("ERR DISCARD without MULTI"))?;
    session.discard_transaction(server);
    cx.reply.ok();
    Ok(())
}

/// Reached only when there is nothing to run: a sound transaction goes to `execute_transaction`.
fn exec(cx: &mut Context, _: Args) -> Result {
    let (server, session) = (cx.server, cx.session()?);
    session.transaction.as_ref().ok_or(Error::new("ERR EXEC without MULTI"))?;
    session.discard_transaction(server);
    Err(Error::SPOILED)
}

fn multi(cx: &mut Context, _: Args) -> Result {
    let session = cx.session()?;
    if session.transaction.is_some() {
        return Err(Error::new("ERR MULTI calls can not be nested"));
    }
    session.transaction = Some(Box::default());
    cx.reply.ok();
    Ok(())
}

fn unwatch(cx: &mut Context, _: Args) -> Result {
    let server = cx.server;
    cx.session()?.unwatch(server);
    cx.reply.ok();
    Ok(())
}

fn watch(cx: &mut Context, keys: Args) -> Result {
    let limit = cx.settings().client_query_buffer_limit;
    let session = cx.session()?;
    if session.transaction.is_some() {
        return Err(Error::new("ERR WATCH inside MULTI is not allowed"));
    }
    let (key_bytes, memory) =
        session.watch.as_ref().map_or((0, 0), |watch| (watch.key_bytes, watch.memory()));
    if key_bytes > limit || !fits_cap(memory + keys.clone().map(Watch::cost).sum::<usize>()) {
        return Err(Error::new("ERR the watched keys exceed client-query-buffer-limit"));
    }
    let mut watch = session.watch.take().unwrap_or_default();
    keys.for_each(|key| cx.keyspace.watch(key, &mut watch));
    cx.session()?.watch = Some(watch);
    cx.reply.ok();
    Ok(())
}
