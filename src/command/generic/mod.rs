//! Commands for keys of any type.

pub mod databases;
pub mod deadlines;
pub mod dump;
pub mod keys;
pub mod migrate;
pub mod object;
