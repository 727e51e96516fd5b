//! Slotwise: a Redis-compatible server, thread-per-core on io_uring.
#![allow(dead_code, unused_imports)]

mod base;
mod collections;
mod config;
mod value;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;
