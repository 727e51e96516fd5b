//! The data types that a key can hold.

pub mod list;
pub mod sorted_set;
