//! The formats of the files on disk, over byte streams and with no access to the file system.

pub mod aof;
pub mod rdb;
