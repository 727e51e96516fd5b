//! The formats of the files on disk, over byte streams and with no access to the file system.

#[allow(dead_code, unused_imports)]
pub mod aof;
#[allow(dead_code, unused_imports)]
pub mod rdb;
