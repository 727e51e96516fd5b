//! One core's connections and the plan for their pipelines, with no sockets or threads.
//!
//! A [`Worker`] is given bytes and batches, and gives out batches and [`Action`]s. A round is:
//!
//! 1. `plan`: parse each connection's input into a *window* of calls, filed in one batch a shard.
//! 2. `run`: latch and execute the batches for this core, its own and those forwarded to it.
//! 3. `merge`: once all of a window's batches are back, copy its replies out in their order.

mod acknowledge;
mod batch;
mod blocked;
mod closing;
mod connection;
mod cron;
mod embedded;
mod feeding;
mod fitting;
mod gate;
mod hold;
mod load;
mod merge;
mod moving;
mod output;
mod parts;
mod pause;
mod plan;
mod planner;
#[cfg(test)]
mod races;
mod rerouting;
mod revocation;
mod route;
mod run;
mod stop;
#[cfg(test)]
mod tests;
mod threaded;
mod tunnel;
mod worker;

pub use self::batch::Batch;
pub use self::embedded::Embedded;
pub use self::load::{load, load_received};
pub use self::threaded::Threaded;
pub use self::worker::{Action, Worker};
