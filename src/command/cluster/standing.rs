//! ASKING, READONLY and READWRITE, by which a client says where it may be served.

use super::require_cluster;
use crate::base::ids::Standing;
use crate::command::{Args, Command, Context, Result, Session};

pub const COMMANDS: &[Command] = &[
    Command::new("asking", 1, asking, "fast", "@connection"),
    Command::new("readonly", 1, read_replicas::<true>, "loading stale fast", "@connection"),
    Command::new("readwrite", 1, read_replicas::<false>, "loading stale fast", "@connection"),
];

/// ASKING holds for the next command, or for the whole transaction that this begins.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Asking {
    #[default]
    Off,
    ForNext,
    ForThis,
}

impl Asking {
    /// After a request has been taken on or refused.
    pub fn advanced(self, is_in_transaction: bool) -> Self {
        match self {
            Self::ForNext => Self::ForThis,
            Self::ForThis if is_in_transaction => Self::ForThis,
            _ => Self::Off,
        }
    }
}

impl Session {
    pub fn standing(&self) -> Standing {
        Standing {
            is_tls: self.client.peer.is_tls(),
            reads_replicas: self.client.modes.read_only.is_on(),
            is_asking: self.asking != Asking::Off,
        }
    }
}

fn asking(cx: &mut Context, _: Args) -> Result {
    require_cluster(cx)?;
    if cx.may_block() {
        cx.session()?.asking = Asking::ForNext;
    } else {
        // For the scripts that follow it in its transaction.
        cx.caller.standing.is_asking = true;
    }
    cx.reply.ok();
    Ok(())
}

fn read_replicas<const IS_ON: bool>(cx: &mut Context, _: Args) -> Result {
    require_cluster(cx)?;
    cx.caller.standing.reads_replicas = IS_ON;
    // A script has no session, and its commands keep the standing of its client.
    if let Ok(session) = cx.session() {
        session.client.modes.read_only.set(IS_ON);
    }
    cx.reply.ok();
    Ok(())
}
