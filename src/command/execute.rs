//! Runs one command under latches that are already held: limits first, then its handler, then the
//! blocked clients that it has satisfied.

use std::sync::Arc;

use smallvec::SmallVec;

use super::table::{self, AddsKeys, Command, Flags, KeyFlags};
use super::{Args, Context, Error};
use crate::base::clock::Budget;
use crate::base::shard_set::ShardSet;
use crate::keyspace::{Admission, Keyspace, Limit, Wait, Waiter};
use crate::resp::Request;
use crate::server::{Notice, Server};

/// Of a command's keys, this many are spared when it makes `keys-limit` evict.
const SPARED_KEYS: usize = 32;

pub enum Executed {
    Replied,
    /// The reply is an error.
    Failed,
    /// There is no reply yet.
    Blocked(Box<Wait>),
    /// It has not run, and must be tried again with these shards held.
    Widened(Box<ShardSet>),
}

#[inline]
pub fn execute(cx: &mut Context, command: &'static Command, request: Request) -> Executed {
    let is_write = command.flags.has(Flags::WRITE);
    if is_write
        && let Some(reach) = cx.keyspace.reach_of_waiters()
        && may_wake(cx.keyspace, command, request)
    {
        return Executed::Widened(Box::new(reach));
    }
    let executed = if cx.keyspace.has_limits() {
        call_within_limits(cx, command, request)
    } else {
        call(cx, command, request)
    };
    if cx.keyspace.has_ready_keys() {
        serve_waiters(cx.keyspace, cx.server);
    }
    if command.is_slow {
        cx.keyspace.refresh();
    }
    executed
}

/// Serves, first come first, the waiters of every key that has changed, and of those that serving
/// them changes.
#[cold]
pub fn serve_waiters(keyspace: &mut Keyspace, server: &Server) {
    let selected = keyspace.database();
    while keyspace.has_ready_keys() {
        for (database, key) in keyspace.take_ready_keys() {
            keyspace.select(database);
            let mut turn = 0;
            while let Some(waiter) = keyspace.next_waiter(&key, &mut turn) {
                if keyspace.held().covers(waiter.shards) {
                    retry(keyspace, server, &waiter);
                } else {
                    server.tell(waiter.caller, Notice::Retry);
                }
            }
        }
    }
    keyspace.select(selected);
}

/// Runs a waiter's command again. If it blocks again, it keeps its place and its deadline.
pub fn retry(keyspace: &mut Keyspace, server: &Server, waiter: &Arc<Waiter>) {
    keyspace.select(waiter.database);
    let request = waiter.wait.request.as_request();
    // Its home core may not have heard of a hang-up yet, and what it took would be lost.
    let is_over = if !waiter.has_ended() && (server.has_hung_up)(waiter.caller.descriptor) {
        waiter.abandon()
    } else {
        waiter.finish(|reply| match table::resolve(request) {
            Ok(command) => {
                let mut cx = Context::new(keyspace, reply, server, waiter.caller, None);
                call(&mut cx, command, request);
            }
            Err(error) => reply.error(error.text()),
        })
    };
    if is_over || waiter.has_ended() {
        keyspace.withdraw(waiter);
    }
    if is_over {
        server.tell(waiter.caller, Notice::Unblocked);
    }
}

#[inline]
fn call(cx: &mut Context, command: &Command, request: Request) -> Executed {
    let start = cx.reply.len();
    // A write's reply is no larger than the data that it removes, and must not be lost.
    let limit = cx.reply_limit();
    cx.reply.limit_to(if command.flags.has(Flags::WRITE) { usize::MAX } else { limit });
    let error = match (command.handler)(cx, Args::new(request, command.depth.into())) {
        Ok(()) if cx.reply.has_overflowed() => Error::reply_too_large(limit),
        Ok(()) => return cx.wait.take().map_or(Executed::Replied, Executed::Blocked),
        Err(error) => error,
    };
    cx.reply.truncate(start);
    fail(cx, &error)
}

#[cold]
fn fail(cx: &mut Context, error: &Error) -> Executed {
    cx.reply.error(error.text());
    Executed::Failed
}

fn call_within_limits(cx: &mut Context, command: &Command, request: Request) -> Executed {
    if command.needs_every_shard(request) {
        // So that INFO and DBSIZE do not show an excess that the next write would remove.
        cx.keyspace.evict_excess(&Budget::slice());
    }
    if !command.flags.has(Flags::WRITE) {
        return call(cx, command, request);
    }
    let counts_keys = cx.settings().keys_limit != 0;
    let mut admission = Admission::Granted;
    if command.flags.has(Flags::DENY_OOM) {
        admission = cx.keyspace.admit_memory();
    }
    if counts_keys && admission == Admission::Granted {
        let new_keys = new_keys(cx.keyspace, command, request);
        admission = cx.keyspace.admit_keys(new_keys);
    }
    match admission {
        Admission::Granted => {}
        Admission::Widen => return Executed::Widened(Box::new(cx.keyspace.shards().all())),
        Admission::Refused(Limit::Memory) => {
            return fail(
                cx,
                &Error::new("OOM command not allowed when used memory > 'maxmemory'."),
            );
        }
        Admission::Refused(Limit::Keys) => {
            return fail(
                cx,
                &Error::new("OOM command not allowed when keys would exceed 'keys-limit'."),
            );
        }
    }
    let executed = call(cx, command, request);
    if counts_keys {
        serve_waiters(cx.keyspace, cx.server);
        let mut spared = SmallVec::<[&[u8]; SPARED_KEYS]>::new();
        command.for_each_key(request, |key, _| {
            spared.extend((spared.len() < SPARED_KEYS).then_some(key))
        });
        cx.keyspace.settle_keys(&spared);
    }
    executed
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

fn may_wake(keyspace: &Keyspace, command: &Command, request: Request) -> bool {
    let mut is_awaited = false;
    command.for_each_key(request, |key, _| is_awaited |= keyspace.is_awaited(key));
    is_awaited
}
