//! Tests of the real binary, over sockets.

mod access;
mod administration;
mod atomicity;
mod cli;
mod cluster;
mod configuration;
mod connections;
mod harness;
mod lifecycle;
#[cfg(not(sanitized))] // The sanitizer cannot start under a cap on addresses.
mod limits;
mod linearizability;
mod listeners;
mod memory;
mod messages;
mod metrics;
mod persistence;
mod replication;
mod scripts;
mod tls;
