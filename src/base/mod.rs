//! Small facts that every layer shares.

pub mod clock;
pub mod crc64;
pub mod glob;
pub mod ids;
pub mod limits;
pub mod lock;
pub mod memory;
pub mod number;
#[cfg(test)]
pub mod seeded;
pub mod shard_set;
pub mod slot;
