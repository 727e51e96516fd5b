//! The commands of a cluster node.

mod redirect;
#[cfg(test)]
mod routing_tests;
mod slot_keys;
pub mod standing;
mod verdict;

pub use self::redirect::{execute_routed, redirect_waiters};
pub use self::verdict::{Subject, Verdict};
use super::{Args, Command, Context, Error, Result};
use crate::config::ClusterMode;

pub const COMMANDS: &[Command] = &[Command::container("cluster", SUBCOMMANDS)];

const SUBCOMMANDS: &[Command] = &[
    Command::new("cluster|countkeysinslot", 3, slot_keys::countkeysinslot, "stale", "")
        .whole_keyspace()
        .help("<slot>", "Counts this node's keys in a slot."),
    Command::new("cluster|getkeysinslot", 4, slot_keys::getkeysinslot, "stale", "")
        .whole_keyspace()
        .tips("nondeterministic_output")
        .help("<slot> <count>", "Lists up to <count> of this node's keys in a slot."),
    Command::new("cluster|keyslot", 3, slot_keys::keyslot, "stale", "")
        .help("<key>", "Gives the slot that a key belongs to."),
    Command::new("cluster|help", 2, help, "loading stale", "").help("", "Shows this list."),
];

/// Passes in emulated mode too.
fn require_cluster(cx: &Context) -> Result {
    match cx.settings().cluster_enabled {
        ClusterMode::No => Err(Error::new("ERR This instance has cluster support disabled")),
        ClusterMode::Yes | ClusterMode::Emulated => Ok(()),
    }
}

fn help(cx: &mut Context, _: Args) -> Result {
    require_cluster(cx)?;
    COMMANDS[0].write_help(cx.reply);
    Ok(())
}
