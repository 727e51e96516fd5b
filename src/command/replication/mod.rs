//! The commands of replication, what a role refuses, and how a replica applies its master's stream.

pub mod feeding;
pub mod following;
pub mod refusals;
pub mod replacing;
pub mod roles;
#[cfg(test)]
mod tests;
