//! The data types that a key can hold.

pub mod hash;
pub mod list;
pub mod sorted_set;
pub mod set;
