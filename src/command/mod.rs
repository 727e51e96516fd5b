//! Commands: each is one synchronous function beside one row of the table.
//!
//! A handler reads its arguments, works on the keyspace and writes one reply. It checks all that
//! can fail before it changes anything. If it returns an error, what it wrote is replaced by that.

mod acl;
mod aftermath;
mod args;
mod batches;
mod bitmap;
mod catalog;
mod client;
mod cluster;
mod config;
mod connection;
mod context;
mod debug;
mod effects;
mod error;
mod execute;
mod gate;
mod generic;
mod geo;
mod handshake;
mod hash;
mod hyperloglog;
mod info;
mod latency;
mod list;
mod listeners;
mod lolwut;
mod memory;
mod module;
mod monitor;
mod multi_pop;
mod nested;
mod obstacle;
mod pending;
mod persistence;
mod pubsub;
mod random_members;
mod replay;
mod replication;
mod reply_limits;
mod scan;
mod scripting;
mod session;
mod set;
mod shutdown;
mod slow_log;
mod sort;
mod sorted_set;
mod stream;
mod string;
pub mod table;
#[cfg(test)]
mod tests;
mod timing;
mod transaction;

pub use self::acl::{Denial, configured_users, load_users, user_directives};
pub use self::aftermath::{retry, settle};
use self::args::Args;
pub use self::cluster::{Subject, Verdict, execute_routed, redirect_waiters};
pub use self::context::Context;
pub use self::error::Error;
use self::error::Result;
pub use self::execute::Executed;
pub use self::gate::is_paused;
pub use self::generic::migrate::land;

pub use self::obstacle::Obstacle;
pub use self::pending::Pending;
pub use self::replay::{Replay, route};
pub use self::replication::following::{catch_up, route_stretch};
pub use self::replication::replacing::{begin_replacing, finish_replacing};
pub use self::session::Session;
pub use self::table::Command;
use self::table::Keys;
pub use self::timing::{
    Invocation, Stopwatch, count_failure, count_refusal, count_waiter, execute_timed,
};
pub use self::transaction::{Transaction, execute_transaction};

static FAMILIES: &[&[Command]] = &[
    acl::COMMANDS,
    bitmap::bits::COMMANDS,
    bitmap::combine::COMMANDS,
    bitmap::fields::COMMANDS,
    bitmap::ranges::COMMANDS,
    catalog::COMMANDS,
    client::COMMANDS,
    cluster::COMMANDS,
    cluster::standing::COMMANDS,
    config::COMMANDS,
    connection::COMMANDS,
    debug::COMMANDS,
    generic::databases::COMMANDS,
    generic::deadlines::COMMANDS,
    generic::dump::COMMANDS,
    generic::keys::COMMANDS,
    generic::migrate::COMMANDS,
    generic::object::COMMANDS,
    geo::places::COMMANDS,
    geo::search::COMMANDS,
    handshake::COMMANDS,
    info::COMMANDS,
    latency::COMMANDS,
    list::blocking::COMMANDS,
    list::ends::COMMANDS,
    list::indexes::COMMANDS,
    list::moves::COMMANDS,
    list::search::COMMANDS,
    lolwut::COMMANDS,
    memory::COMMANDS,
    module::COMMANDS,
    monitor::COMMANDS,
    persistence::COMMANDS,
    pubsub::publish::COMMANDS,
    pubsub::subscribe::COMMANDS,
    replication::feeding::COMMANDS,
    replication::roles::COMMANDS,
    transaction::COMMANDS,
    scripting::function::COMMANDS,
    scripting::run::COMMANDS,
    scripting::script::COMMANDS,
    shutdown::COMMANDS,
    slow_log::COMMANDS,
    stream::claims::COMMANDS,
    stream::entries::COMMANDS,
    stream::groups::COMMANDS,
    stream::info::COMMANDS,
    stream::pending::COMMANDS,
    stream::ranges::COMMANDS,
    stream::read::COMMANDS,
    sorted_set::add::COMMANDS,
    sorted_set::combine::COMMANDS,
    sorted_set::members::COMMANDS,
    sorted_set::pop::COMMANDS,
    sorted_set::ranges::COMMANDS,
    sorted_set::remove::COMMANDS,
    hash::read::COMMANDS,
    hash::write::COMMANDS,
    hyperloglog::counting::COMMANDS,
    hyperloglog::debug::COMMANDS,
    set::algebra::COMMANDS,
    set::read::COMMANDS,
    set::write::COMMANDS,
    sort::COMMANDS,
    string::counters::COMMANDS,
    string::lcs::COMMANDS,
    string::ranges::COMMANDS,
    string::whole::COMMANDS,
];
