//! Publishing and subscribing. Channels belong to no shard, so none of this takes a latch.

pub mod publish;
pub mod subscribe;
#[cfg(test)]
mod tests;
