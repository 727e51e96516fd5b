//! The string commands.

pub mod counters;
pub mod lcs;
pub mod ranges;
pub mod whole;
