//! Small facts that every layer shares.

pub mod c_text;
pub mod clock;
pub mod crc64;
pub mod file;
pub mod glob;
pub mod helper;
pub mod ids;
pub mod limits;
pub mod lock;
pub mod lzf;
pub mod memory;
pub mod number;
pub mod pages;
#[cfg(test)]
pub mod seeded;
pub mod shard_set;
pub mod slot;
pub mod slot_set;
pub mod spikes;
pub mod throttle;
pub mod ticks;
pub mod words;

/// The version that clients are told, since they choose their commands by it.
pub const REDIS_VERSION: &str = "7.2.4";
