//! Redis Cluster, with no I/O: which node serves which slot.

#[allow(dead_code)]
mod routes;

#[allow(unused_imports)]
pub use self::routes::{Endpoint, NodeIndex, Routes};
