//! Commands inside a transaction or a script.
//!
//! Once the first of them has run there is no going back for more latches, so everything that
//! could ask for more is settled beforehand. Time stands still throughout, none of them blocks,
//! and blocked clients are served only after the last.

use super::effects::call_logged;
use super::execute::{Executed, call, call_counting_keys, reject};
use super::table::{Command, Flags};
use super::timing::timed;
use super::{Context, aftermath};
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

pub fn call_nested(cx: &mut Context, command: &'static Command, request: Request) -> Executed {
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
        // A client that reads a key again because of one waits for the latches.
        if let Some(invalidations) = cx.keyspace.take_excess_invalidations() {
            cx.server.invalidate(&invalidations, Some(cx.caller.id));
        }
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
