//! The data types that a key can hold.

pub mod hash;
pub mod list;
pub mod set;
pub mod sorted_set;
pub mod stream;
