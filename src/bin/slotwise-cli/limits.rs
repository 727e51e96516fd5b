//! The bounds on what the client takes from a server, a pipe or a file.

use std::time::Duration;

/// For each address of the host, and again for the TLS handshake.
pub const CONNECT_TIME: Duration = Duration::from_secs(10);
/// Aggregates within aggregates.
pub const REPLY_DEPTH: usize = 1024;
/// A status, an error or a header.
pub const REPLY_LINE_BYTES: u64 = 64 << 20;
/// A piped line, or the argument that `-x` reads.
pub const INPUT_BYTES: u64 = 1 << 30;
pub const PASSWORD_BYTES: usize = 16 << 10;
pub const HISTORY_LINES: usize = 1000;
/// Past so many words a line gets no hint.
pub const HINTED_WORDS: usize = 256;
/// For one command, with `-c`.
pub const REDIRECTS: usize = 16;
