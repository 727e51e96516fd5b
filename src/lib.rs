//! Slotwise: a Redis-compatible server, thread-per-core on io_uring.

mod acl;
mod base;
mod client;
mod cluster;
mod collections;
mod command;
mod config;
#[cfg(any(test, fuzzing))]
pub mod fuzz;
mod keyspace;
mod metrics;
mod persist;
mod replication;
mod resp;
mod runtime;
mod script;
mod server;
mod storage;
#[cfg(test)]
mod testing;
mod value;

pub use client::Embedded;
#[doc(hidden)]
pub use client::Threaded;
pub use runtime::run_server;

// A sanitizer watches the system's allocator.
#[cfg(not(any(fuzzing, sanitized)))]
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;
