//! States of the whole server in which it refuses some commands.

use super::table::{Command, Flags, InTransaction};
use super::{Error, Session};
use crate::config::Settings;
use crate::server::Server;

const LOADING: Flags = Flags::parse("loading");

pub enum Obstacle {
    /// A script has run past `busy-reply-threshold`.
    Busy(String),
    Loading,
    /// A write could not be stored.
    Unstored(String),
    /// It refuses nothing, but has the planner look at each command.
    Paused,
}

impl Obstacle {
    #[inline]
    pub fn of(server: &Server, settings: &Settings) -> Option<Self> {
        if server.storage.loading.is_on() {
            return Some(Self::Loading);
        }
        let busy = server.busy_reply().map(Self::Busy);
        busy.or_else(|| server.storage.write_refusal(settings).map(Self::Unstored))
    }

    pub fn objection_to(&self, command: &Command, session: &Session) -> Option<Error> {
        match self {
            Self::Busy(reply) => {
                (!command.flags.has(Flags::ALLOW_BUSY)).then(|| reply.clone().into())
            }
            Self::Paused => None,
            Self::Loading => (!command.flags.has(LOADING)).then_some(Error::LOADING),
            Self::Unstored(reply) => {
                let queued = session.transaction.as_ref();
                let queued = queued.filter(|_| command.in_transaction == InTransaction::Executes);
                let flags = queued.map_or(command.flags, |transaction| transaction.flags);
                // Health checks use PING, and should see that something is wrong.
                (flags.has(Flags::WRITE) || command.name == "ping").then(|| reply.clone().into())
            }
        }
    }
}
