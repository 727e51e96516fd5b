//! The hash commands.

pub mod read;
pub mod write;
