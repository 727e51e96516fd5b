//! Which commands must not start now: those that a pause covers, and a killed client's.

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
                || is_paused(self.keyspace, &self.server.scripts, call, transaction))
    }
}

/// Whether it may change data or send a message. A script that is not known may.
fn may_replicate(scripts: &Scripts, command: &Command, request: Request) -> bool {
    if !command.is_script {
        return command.flags.has(Flags::WRITE)
            || matches!(command.name, "publish" | "spublish" | "pfcount");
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
