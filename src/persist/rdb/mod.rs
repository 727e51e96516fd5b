//! Redis's snapshot format, RDB, and the DUMP payloads that are cut from it.
//!
//! We write version 10, which Redis 7.0 and later and Valkey all load, and read every version
//! through 12 and Valkey's 80. Reading has two steps, so that the slow one can run on every core:
//! a [`Reader`] only finds where each key begins and ends, and [`Record::decode`] builds the value.
//! Nothing that is read is trusted, and no memory is set aside for a length that is only claimed.

mod decode;
mod encode;
mod error;
mod format;
mod frame;
mod input;
mod output;
mod payload;
mod reader;
mod source;
#[cfg(test)]
mod tests;
mod writer;

pub use error::{Cause, Error};
pub use payload::{LibraryError, Payload, dump, dump_libraries, serialized_length};
pub use reader::{Item, Reader, Record};
pub use writer::{Options, Writer};

pub use crate::keyspace::Usage;
