//! Why a command failed, in the words that Redis clients match on.

use std::borrow::Cow;

use crate::base::c_text::until_nul;
use crate::keyspace::{Limit, WrongType};
use crate::resp::Request;

pub type Result<T = ()> = std::result::Result<T, Error>;

/// An error reply's whole text, its code first.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error(Cow<'static, [u8]>);

impl Error {
    pub const IN_TRANSACTION: Self = Self::new("ERR Command not allowed inside a transaction");
    pub const LOADING: Self = Self::new("LOADING Redis is loading the dataset in memory");
    pub const SPOILED: Self =
        Self::new("EXECABORT Transaction discarded because of previous errors.");
    pub const SYNTAX: Self = Self::new("ERR syntax error");
    pub const WRONG_TYPE: Self =
        Self::new("WRONGTYPE Operation against a key holding the wrong kind of value");
    pub const NOT_INTEGER: Self = Self::new("ERR value is not an integer or out of range");
    pub const NOT_FLOAT: Self = Self::new("ERR value is not a valid float");
    pub const TIMEOUT_OUT_OF_RANGE: Self = Self::new("ERR timeout is out of range");
    pub const NO_SUCH_KEY: Self = Self::new("ERR no such key");
    pub const OVERFLOW: Self = Self::new("ERR increment or decrement would overflow");
    pub const NOT_FINITE: Self = Self::new("ERR increment would produce NaN or Infinity");
    pub const OUT_OF_MEMORY: Self =
        Self::new("OOM command not allowed when used memory > 'maxmemory'.");
    pub const NO_MEMORY_FOR_REPLY: Self = Self::new("ERR Insufficient memory for the reply");
    pub const NO_MEMORY_FOR_COPY: Self =
        Self::new("ERR Insufficient memory for a copy of the value");
    pub const STRING_TOO_LONG: Self =
        Self::new("ERR string exceeds maximum allowed size (proto-max-bulk-len)");

    pub const fn new(text: &'static str) -> Self {
        Self(Cow::Borrowed(text.as_bytes()))
    }

    /// For a text that quotes a client's bytes. Line ends at its end are dropped.
    pub fn from_parts(parts: &[&[u8]]) -> Self {
        let mut text = parts.concat();
        while text.pop_if(|byte| matches!(byte, b'\r' | b'\n')).is_some() {}
        Self(Cow::Owned(text))
    }

    /// For a text with one of a client's words in it, whole but for a zero byte and what follows.
    pub fn quoting(before: &str, word: &[u8], after: &str) -> Self {
        Self::from_parts(&[before.as_bytes(), until_nul(word), after.as_bytes()])
    }

    pub fn arity(command: &str) -> Self {
        format!("ERR wrong number of arguments for '{command}' command").into()
    }

    /// For a subcommand whose count of arguments the table cannot check.
    pub fn subcommand_usage(request: Request) -> Self {
        let word = |index| quotable(request.get(index).unwrap_or_default(), 128);
        let start = b"ERR unknown subcommand or wrong number of arguments for '";
        Self::from_parts(&[start, word(1), b"'. Try ", &word(0).to_ascii_uppercase(), b" HELP."])
    }

    pub fn expire_time(command: &str) -> Self {
        format!("ERR invalid expire time in '{command}' command").into()
    }

    pub fn reply_too_large(limit: usize) -> Self {
        format!("ERR the reply would be larger than the limit of {limit} bytes").into()
    }

    /// The same cause, as the reply to an EXEC that it prevents.
    pub fn discarding_transaction(&self) -> Self {
        let cause = self.text().strip_prefix(b"ERR ").unwrap_or(self.text());
        Self::from_parts(&[b"EXECABORT Transaction discarded because of: ", cause])
    }

    pub fn text(&self) -> &[u8] {
        &self.0
    }
}

impl From<String> for Error {
    fn from(text: String) -> Self {
        Self(Cow::Owned(text.into_bytes()))
    }
}

impl From<WrongType> for Error {
    fn from(_: WrongType) -> Self {
        Self::WRONG_TYPE
    }
}

impl From<Limit> for Error {
    fn from(limit: Limit) -> Self {
        match limit {
            Limit::Memory => Self::OUT_OF_MEMORY,
            Limit::Keys => {
                Self::new("OOM command not allowed when keys would exceed 'keys-limit'.")
            }
        }
    }
}

/// As much of a client's word as Redis quotes in an error: up to `limit` bytes or a zero byte.
pub fn quotable(word: &[u8], limit: usize) -> &[u8] {
    until_nul(&word[..word.len().min(limit)])
}
