//! One core's connections and the plan for their pipelines, with no sockets or threads.
//!
//! A [`Worker`] is given bytes and batches, and gives out batches and [`Action`]s. A round is:
//!
//! 1. `plan`: parse each connection's input into a *window* of calls, filed in one batch a shard.
//! 2. `run`: latch and execute the batches for this core, its own and those forwarded to it.
//! 3. `merge`: once all of a window's batches are back, copy its replies out in their order.
//!
//! A command passes through these files, in this order:
//!
//! | File | What happens to it |
//! |---|---|
//! | `traffic` | its bytes join the connection's input |
//! | `plan`, `planner` | it is parsed, and then refused, queued in `MULTI`, answered at once, or passed on |
//! | `route`, `batch` | it joins the batch of its shard, or the spanning one if it has several |
//! | `run` | the shard's core, or for a spanning batch its own, takes the latches |
//! | `runner` | its keys are prefetched, and its handler is called |
//! | `acknowledge` | its batch goes back, once the log has what that wrote |
//! | `merge`, `traffic` | its reply joins the output, and is sent |
//!
//! The other files are what can hold a connection up, move it or end it, and the core's timed work.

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
mod pause;
mod plan;
mod planner;
#[cfg(test)]
mod races;
mod rerouting;
mod revocation;
mod route;
mod run;
mod runner;
mod stop;
#[cfg(test)]
mod tests;
mod threaded;
mod traffic;
mod tunnel;
mod worker;

pub use self::batch::Batch;
pub use self::embedded::Embedded;
pub use self::load::{load, load_received};
pub use self::threaded::Threaded;
pub use self::traffic::Action;
pub use self::worker::Worker;
