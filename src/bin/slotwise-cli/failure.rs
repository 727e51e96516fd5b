//! Why a run or a command ended early, and the exit status that says so.

use std::io::{self, Write};
use std::process::ExitCode;

use crate::format::printable;

pub type Result<T = ()> = std::result::Result<T, Failure>;

pub const ERROR_REPLY: u8 = 1;

#[derive(Debug, thiserror::Error)]
pub enum Failure {
    /// The server refused the password, the database or the protocol.
    #[error("{0}")]
    Refused(String),
    /// A bad option, file or line.
    #[error("{0}")]
    Usage(String),
    #[error("{0}")]
    Connection(String),
    #[error("interrupted")]
    Interrupted,
    #[error("cannot write the output: {0}")]
    Output(io::Error),
}

impl Failure {
    /// The last two are what a shell shows for SIGINT and SIGPIPE.
    pub fn status(&self) -> ExitCode {
        ExitCode::from(match self {
            Self::Refused(_) => ERROR_REPLY,
            Self::Connection(_) => 3,
            Self::Interrupted => 130,
            _ if self.is_closed_pipe() => 141,
            Self::Usage(_) | Self::Output(_) => 2,
        })
    }

    pub fn report(&self) {
        if !self.is_closed_pipe() && !matches!(self, Self::Interrupted) {
            note(&format!("slotwise-cli: {self}"));
        }
    }

    fn is_closed_pipe(&self) -> bool {
        matches!(self, Self::Output(error) if error.kind() == io::ErrorKind::BrokenPipe)
    }
}

/// Writes a line to the standard error, which may be closed.
pub fn note(text: &str) {
    _ = writeln!(io::stderr(), "{}", printable(text.as_bytes()));
}
