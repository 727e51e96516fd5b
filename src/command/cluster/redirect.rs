//! Turns away what belongs to another node, under the latch that it would have run under.
//!
//! A batch may have been planned before the routes changed, or before its key was migrated. So the
//! verdict that counts is the one made here, with nothing between it and the command.

use std::sync::Arc;

use super::verdict::{Refusal, Subject, Verdict};
use crate::base::ids::UserId;
use crate::base::slot::Slot;
use crate::command::execute::{Executed, execute, reject};
use crate::command::table::{self, Command, InTransaction};
use crate::command::{Context, Error, Result, Transaction, count_refusal};
use crate::keyspace::{Keyspace, Waiter};
use crate::resp::Request;
use crate::server::{Notice, Server};

/// Runs a client's command, if this is the node for it. `slot` is that of all its keys, if known.
#[inline(always)]
pub fn execute_routed(
    cx: &mut Context,
    slot: Option<Slot>,
    command: &'static Command,
    request: Request,
) -> Executed {
    if let Some(routing) = cx.keyspace.routing()
        && !slot.is_some_and(|slot| routing.open.contains(slot))
        && let Some(executed) = divert_request(cx, slot, command, request)
    {
        return executed;
    }
    execute(cx, command, request)
}

#[inline(never)]
fn divert_request(
    cx: &mut Context,
    slot: Option<Slot>,
    command: &'static Command,
    request: Request,
) -> Option<Executed> {
    let is_copied =
        |slot| cx.keyspace.routing().is_some_and(|it| it.open_to_readers.contains(slot));
    if cx.caller.standing.reads_replicas && !command.may_write() && slot.is_some_and(is_copied) {
        return None;
    }
    let executed = cx.divert(command, Subject::Request(command, request));
    let Some(mut queue) = cx.session().ok().and_then(|session| session.transaction.take()) else {
        return executed;
    };
    // Between MULTI and EXEC, a command comes to its shard only to have its keys looked at.
    let executed = match executed {
        None if command.in_transaction == InTransaction::IsQueued => {
            match queue.queue(command, request, cx.keyspace) {
                Ok(()) => cx.reply.status("QUEUED"),
                Err(error) => {
                    queue.spoil();
                    reject(cx, command, &error);
                }
            }
            // It has not run, and must not be counted as a call.
            Some(Executed::Rejected)
        }
        Some(Executed::Rejected) => {
            queue.spoil();
            executed
        }
        other => other,
    };
    cx.session().ok()?.transaction = Some(queue);
    executed
}

impl Context<'_> {
    /// What becomes of `command` if it is not to run now.
    pub(in crate::command) fn divert(
        &mut self,
        command: &Command,
        subject: Subject,
    ) -> Option<Executed> {
        let verdict = self.judge(subject);
        self.slot = if let Verdict::Here(slot) = verdict { Some(slot) } else { None };
        match verdict {
            Verdict::Refused(refusal) => {
                let error = refusal.error(self.keyspace, self.caller.standing);
                Some(reject(self, command, &error))
            }
            Verdict::Here(slot) if self.has_stale_keys(slot) => Some(Executed::Postponed),
            _ => None,
        }
    }

    /// The same for EXEC. A spoiled transaction comes this far if its keys decide its error.
    pub(in crate::command) fn divert_transaction(
        &mut self,
        exec: &Command,
        queue: &mut Transaction,
    ) -> Option<Executed> {
        let executed = self.divert(exec, Subject::Transaction(queue));
        let executed =
            executed.or_else(|| queue.is_spoiled().then(|| reject(self, exec, &Error::SPOILED)))?;
        if let Some(watch) = queue.watch.take_if(|_| matches!(executed, Executed::Rejected)) {
            self.keyspace.unwatch(*watch);
        }
        Some(executed)
    }

    /// The slot of one of a script's commands, if it has keys.
    pub(in crate::command) fn slot_in_script(&self, subject: Subject) -> Result<Option<Slot>> {
        match self.judge(subject) {
            Verdict::Refused(refusal) => Err(refusal.error_in_script()),
            Verdict::Here(slot) if self.has_stale_keys(slot) => {
                Err(Refusal::Unserved.error_in_script())
            }
            Verdict::Here(slot) => Ok(Some(slot)),
            Verdict::Anywhere | Verdict::DependsOnKeys(_) => Ok(None),
        }
    }

    /// For the commands that make sense only with several databases, or with all keys at hand.
    pub(in crate::command) fn refuse_in_cluster(&self, error: &'static str) -> Result {
        if self.keyspace.routing().is_some() { Err(Error::new(error)) } else { Ok(()) }
    }

    /// A master's commands and those from files have been judged before.
    fn judge(&self, subject: Subject) -> Verdict {
        if self.caller.user == UserId::SERVER || self.keyspace.is_replaying() {
            return Verdict::Anywhere;
        }
        subject.judge_by_keys(self.keyspace, &self.server.scripts, self.caller.standing)
    }

    /// The slot has come back before the keys from its last time here were all deleted.
    fn has_stale_keys(&self, slot: Slot) -> bool {
        self.keyspace.routing().is_some_and(|routing| routing.lost.contains(slot))
    }
}

/// Answers the held shards' blocked clients that would wait here in vain.
pub fn redirect_waiters(keyspace: &mut Keyspace, server: &Server) {
    let refused = |waiter: &Arc<Waiter>| {
        let command = table::find_row(waiter.wait.request.as_request())?;
        Some((Arc::clone(waiter), command, objection_to_waiting(keyspace, waiter, command)?))
    };
    for (waiter, command, refusal) in keyspace.waiters().filter_map(refused).collect::<Vec<_>>() {
        let error = refusal.error(keyspace, waiter.caller.standing);
        if waiter.finish(|reply| reply.error(error.text())) {
            count_refusal(server, keyspace.home(), Some(command), error.text());
            server.tell(waiter.caller, Notice::Unblocked);
        }
    }
}

fn objection_to_waiting(
    keyspace: &Keyspace,
    waiter: &Waiter,
    command: &Command,
) -> Option<Refusal> {
    let (routes, slot) = (&keyspace.routing()?.routes, Slot::of(waiter.wait.keys.first()?));
    let may_read_copy = waiter.caller.standing.reads_replicas && !command.may_write();
    let is_served = routes.is_own(slot)
        || routes.importing.contains(&slot)
        || may_read_copy && routes.is_copied(slot);
    match routes.owner(slot) {
        _ if !routes.is_up => Some(Refusal::Down),
        _ if is_served => None,
        Some(owner) => Some(Refusal::Moved(slot, owner)),
        None => Some(Refusal::Unserved),
    }
}
