//! The commands of a cluster node.

mod assignment;
pub mod levers;
mod membership;
mod redirect;
#[cfg(test)]
mod routing_tests;
mod slot_keys;
pub mod standing;
mod verdict;
mod views;

pub use self::redirect::{execute_routed, redirect_waiters};
pub use self::verdict::{Subject, Verdict};
use super::Pending;
use super::table::Handler;
use super::{Args, Command, Context, Error, Result};
use crate::cluster::{Member, Refusal};
use crate::command::table::tips::VARIES;
use crate::config::ClusterMode;
use crate::keyspace::Keyspace;

pub const COMMANDS: &[Command] = &[Command::container("cluster", SUBCOMMANDS)];

const SUBCOMMANDS: &[Command] = &[
    ordering("cluster|addslots", -3, assignment::addslots).help("<slot> [<slot> ...]", "Gives this node slots that have no owner."),
    ordering("cluster|addslotsrange", -4, assignment::addslotsrange).help("<first> <last> [<first> <last> ...]", "Gives this node ranges of slots that have no owner."),
    ordering("cluster|bumpepoch", 2, membership::bumpepoch).tips(VARIES).help("", "Takes a new config epoch without a vote, unless this node has the highest."),
    Command::new("cluster|count-failure-reports", 3, views::count_failure_reports, "admin stale", "").tips(VARIES).help("<node-id>", "Counts the masters that say they cannot reach a node."),
    Command::new("cluster|countkeysinslot", 3, slot_keys::countkeysinslot, "stale", "")
        .whole_keyspace()
        .help("<slot>", "Counts this node's keys in a slot."),
    ordering("cluster|delslots", -3, assignment::delslots).help("<slot> [<slot> ...]", "Makes this node forget who owns some slots."),
    ordering("cluster|delslotsrange", -4, assignment::delslotsrange).help("<first> <last> [<first> <last> ...]", "Makes this node forget who owns ranges of slots."),
    ordering("cluster|failover", -2, membership::failover).help("[FORCE|TAKEOVER]", "Has this replica take its master's place. FORCE leaves out the master, TAKEOVER the vote too."),
    ordering("cluster|flushslots", 2, assignment::flushslots).help("", "Gives up all of this node's slots. It must have no keys."),
    ordering("cluster|forget", 3, membership::forget).help("<node-id>", "Drops a node, and ignores gossip about it for a minute."),
    Command::new("cluster|getkeysinslot", 4, slot_keys::getkeysinslot, "stale", "")
        .whole_keyspace()
        .tips(VARIES)
        .help("<slot> <count>", "Lists up to <count> of this node's keys in a slot."),
    Command::new("cluster|info", 2, views::info, "loading stale", "").tips(VARIES).help("", "Gives the cluster's state, its size, and the counts of messages."),
    Command::new("cluster|keyslot", 3, slot_keys::keyslot, "stale", "")
        .help("<key>", "Gives the slot that a key belongs to."),
    Command::new("cluster|links", 2, views::links, "stale", "").tips(VARIES).help("", "Lists the bus's connections with other nodes."),
    ordering("cluster|meet", -4, membership::meet).help("<ip> <port> [<bus-port>]", "Joins this node and another into one cluster."),
    Command::new("cluster|myid", 2, views::myid, "loading stale", "").help("", "Gives this node's id."),
    Command::new("cluster|myshardid", 2, views::myshardid, "loading stale", "").tips(VARIES).help("", "Gives the id that this node shares with its master or replicas."),
    Command::new("cluster|nodes", 2, views::nodes, "loading stale", "").tips(VARIES).help("", "Describes each known node in one line."),
    Command::new("cluster|replicas", 3, views::replicas, "admin stale", "").tips(VARIES).help("<node-id>", "Describes a master's replicas as NODES does."),
    ordering("cluster|replicate", 3, membership::replicate).help("<node-id>", "Makes this node a replica of that master."),
    Command::new("cluster|reset", -2, membership::reset, "admin stale noscript", "").whole_keyspace().with_session().help("[HARD|SOFT]", "Takes this node out of the cluster. HARD also gives it a new id."),
    ordering("cluster|saveconfig", 2, membership::saveconfig).help("", "Writes this node's cluster-config-file."),
    ordering("cluster|set-config-epoch", 3, membership::set_config_epoch).help("<epoch>", "Gives a new node its first config epoch."),
    ordering("cluster|setslot", -4, assignment::setslot).help("<slot> (IMPORTING <node-id>|MIGRATING <node-id>|NODE <node-id>|STABLE)", "Begins, ends or calls off the move of a slot."),
    Command::new("cluster|shards", 2, views::shards, "loading stale", "").tips(VARIES).help("", "Lists each master with its slots and replicas."),
    Command::new("cluster|slaves", 3, views::replicas, "admin stale", "").tips(VARIES).help("<node-id>", "The older name of REPLICAS."),
    Command::new("cluster|slots", 2, views::slots, "loading stale", "").tips(VARIES).help("", "Lists each range of slots with the nodes that serve it."),
    Command::new("cluster|help", 2, help, "loading stale", "").help("", "Shows this list."),
];

const NO_BUS: Error =
    Error::new("ERR This instance only emulates a cluster, which cannot be changed");

/// A row for a command that changes the cluster. Under every latch, no key comes or goes between
/// its checks and its effect.
const fn ordering(name: &'static str, arity: isize, handler: Handler) -> Command {
    Command::new(name, arity, handler, "admin stale no_async_loading", "")
        .whole_keyspace()
        .with_session()
}

impl From<Refusal> for Error {
    fn from(refusal: Refusal) -> Self {
        format!("ERR {refusal}").into()
    }
}

fn order(
    cx: &mut Context,
    work: impl FnOnce(&mut Member, &mut Keyspace) -> std::result::Result<(), Refusal>,
) -> Result {
    order_with_reply(cx, |member, keyspace| work(member, keyspace).map(|()| "OK".into()))
}

/// The change takes effect at once, and its status is sent when it is on the disk.
fn order_with_reply(
    cx: &mut Context,
    work: impl FnOnce(&mut Member, &mut Keyspace) -> std::result::Result<String, Refusal>,
) -> Result {
    require_cluster(cx)?;
    let (status, order) = cx.server.order_member(cx.keyspace, work).ok_or(NO_BUS)?;
    cx.wait_for(Pending::Stored(order, status?))
}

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
