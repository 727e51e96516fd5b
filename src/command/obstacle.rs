//! States of the whole server in which it refuses some commands.

use super::replication::refusals::{MASTER_DOWN, NO_REPLICAS};
use super::table::{Command, Flags, InTransaction};
use super::{Error, Session};
use crate::config::Settings;
use crate::server::Server;

pub enum Obstacle {
    /// A script has run past `busy-reply-threshold`.
    Busy(String),
    Loading,
    /// A master's snapshot is loading. It refuses nothing yet: commands that need the data wait.
    Reloading,
    /// A write could not be stored.
    Unstored(String),
    /// A replica's link is down, and it may not serve what it has.
    Stale,
    /// A master has fewer replicas than `min-replicas-to-write`.
    Unreplicated,
    /// It refuses nothing, but has the planner look at each command.
    Paused,
}

impl Obstacle {
    #[inline]
    pub fn of(server: &Server, settings: &Settings) -> Option<Self> {
        if server.storage.loading.is_on() {
            let may_wait = server.storage.loading.is_worth_waiting_for();
            return Some(if may_wait { Self::Reloading } else { Self::Loading });
        }
        let busy = server.busy_reply().map(Self::Busy);
        busy.or_else(|| server.is_stale(settings).then_some(Self::Stale))
            .or_else(|| server.storage.write_refusal(settings).map(Self::Unstored))
            .or_else(|| server.lacks_replicas(settings).then_some(Self::Unreplicated))
    }

    pub fn objection_to(&self, command: &Command, session: &Session) -> Option<Error> {
        let queued = session.transaction.as_deref();
        let queued = queued.filter(|_| command.in_transaction == InTransaction::Executes);
        let writes = queued.map_or(command.flags, |queued| queued.flags).has(Flags::WRITE);
        let all_have = |flags| {
            command.flags.has(flags)
                && queued.is_none_or(|queued| queued.requests().all(|(it, _)| it.flags.has(flags)))
        };
        match self {
            Self::Busy(reply) => {
                (!command.flags.has(Flags::ALLOW_BUSY)).then(|| reply.clone().into())
            }
            Self::Paused | Self::Reloading => None,
            Self::Loading => (!all_have(Flags::LOADING)).then_some(Error::LOADING),
            // Health checks use PING, and should see that something is wrong.
            Self::Unstored(reply) => {
                (writes || command.name == "ping").then(|| reply.clone().into())
            }
            Self::Stale => (!all_have(Flags::STALE)).then_some(MASTER_DOWN),
            Self::Unreplicated => writes.then_some(NO_REPLICAS),
        }
    }
}
