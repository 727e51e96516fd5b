//! Which commands must not start now: those that a pause covers, a killed client's, and writes to
//! keys that MIGRATE is moving.

use super::table::{Command, Flags, InTransaction};
use super::{Context, Transaction};
use crate::keyspace::{Keyspace, PauseScope};
use crate::resp::Request;
use crate::script::{self, Digest, Scripts, Source};

/// Whether the request waits for the end of a pause. `transaction` is the one that it would run, if
/// it is an EXEC.
pub fn is_paused(
    keyspace: &Keyspace,
    scripts: &Scripts,
    (command, request): (&Command, Request),
    transaction: Option<&Transaction>,
) -> bool {
    let Some(pause) = keyspace.pause() else { return false };
    let transaction = transaction.filter(|_| command.in_transaction == InTransaction::Executes);
    pause.scope == PauseScope::All
        || may_replicate(scripts, command, request)
        || transaction.is_some_and(|transaction| {
            transaction.requests().any(|(inner, request)| may_replicate(scripts, inner, request))
        })
}

impl Context<'_> {
    /// For a call in a batch, which may have been planned before the pause or the kill. A command
    /// that needs no shard runs as it is planned.
    pub(super) fn must_postpone(
        &self,
        call: (&Command, Request),
        transaction: Option<&Transaction>,
    ) -> bool {
        (transaction.is_some() || !call.0.is_shardless())
            && (self.server.is_killed(self.caller.id)
                || is_paused(self.keyspace, &self.server.scripts, call, transaction)
                || self.meets_transit(call)
                || transaction
                    .is_some_and(|queue| queue.requests().any(|call| self.meets_transit(call))))
    }

    /// Whether it may change a key in transit. A script need not say which keys it changes.
    fn meets_transit(&self, (command, request): (&Command, Request)) -> bool {
        if !command.may_write() || !self.keyspace.has_transit() {
            return false;
        }
        let mut meets = command.needs_every_shard(request);
        command.for_each_key(request, |key, _| meets |= self.keyspace.is_in_transit(key));
        if command.is_script {
            may_replicate(&self.server.scripts, command, request)
        } else {
            meets
        }
    }
}

/// Whether it may change data or send a message. A script that is not known may.
fn may_replicate(scripts: &Scripts, command: &Command, request: Request) -> bool {
    if !command.is_script {
        return command.may_replicate() || super::debug::is_populate(command, request);
    }
    if !matches!(command.name, "eval" | "evalsha" | "fcall") {
        return command.flags.has(Flags::WRITE);
    }
    !declared_flags(scripts, command, request).is_some_and(|flags| flags.forbids_writes())
}

/// The flags of the script that a request would run, if that is known and has any.
pub fn declared_flags(
    scripts: &Scripts,
    command: &Command,
    request: Request,
) -> Option<script::Flags> {
    let word = request.get(1)?;
    match command.name {
        "eval" => scripts.flags_of(Source::Text(word)),
        "evalsha" => scripts.flags_of(Source::Cached(Digest::parse(word)?)),
        "fcall" => scripts.catalog().function(word).map(|(_, function)| function.flags),
        _ => None,
    }
}
