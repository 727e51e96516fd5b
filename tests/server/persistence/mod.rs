//! Snapshots and the append-only file, seen from outside: through sockets, files and signals.

pub mod contents;
mod crashes;
mod damage;
mod disk;
mod faults;
mod fixtures;
pub mod folder;
mod log;
mod memory;
mod point_in_time;
mod snapshots;
mod starting;
mod transfers;
