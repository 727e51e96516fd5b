//! Why stored data could not be read.

use std::{fmt, io};

/// How much of a key an error shows.
const SHOWN_KEY_BYTES: usize = 128;

/// Its text leaves the offset to the caller, who knows which file it is in.
#[derive(Debug)]
pub struct Error {
    /// Where the record at fault begins.
    pub offset: u64,
    pub key: Option<Vec<u8>>,
    pub cause: Cause,
}

#[derive(Debug, thiserror::Error)]
pub enum Cause {
    #[error("{0}")]
    Io(#[from] io::Error),
    #[error("the data ends too early")]
    Truncated,
    #[error("this is not an RDB file: it starts with neither REDIS nor VALKEY and a version")]
    NotRdb,
    #[error("RDB version {0} cannot be read, only 1 to 12 and Valkey's 80")]
    Version(u16),
    #[error("the stored checksum is {stored:#018x}, but that of the data is {computed:#018x}")]
    Checksum { stored: u64, computed: u64 },
    #[error("type {0} is unknown")]
    UnknownType(u8),
    #[error("the data is damaged: {0}")]
    Damaged(&'static str),
    #[error("the data belongs to the module type '{0}', and modules are not supported")]
    Module(String),
    #[error("a field of the hash has a deadline, which is not supported")]
    FieldDeadline,
    #[error(
        "a function is in the format of Redis 7.0's release candidates, which is not supported"
    )]
    EarlyLibrary,
    #[error("a string is longer than the limit of {0} bytes")]
    TooLong(usize),
}

impl Error {
    /// Whether all is well up to where the input stops.
    #[cfg(test)]
    pub fn is_truncation(&self) -> bool {
        matches!(self.cause, Cause::Truncated)
    }
}

impl fmt::Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(key) = &self.key {
            let shown = key[..key.len().min(SHOWN_KEY_BYTES)].escape_ascii();
            let more = if key.len() > SHOWN_KEY_BYTES { "..." } else { "" };
            write!(formatter, "key \"{shown}\"{more}: ")?;
        }
        self.cause.fmt(formatter)
    }
}

impl std::error::Error for Error {}
