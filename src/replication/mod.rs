//! Redis's replication protocol, with no I/O: bytes and time in, bytes out.
//!
//! A master's changes are one stream of commands. A place in it is named by an id, which stands for
//! one history of the data, and an offset, which counts the bytes so far. The [`Feed`] holds this
//! server's place and the stream's recent bytes. A replica gets its place from a [`Handshake`], and
//! a [`Splitter`] cuts what follows into [`Stretch`]es that can be applied whole.

mod backlog;
mod failover;
mod feed;
mod handshake;
mod history;
mod id;
mod splitter;
#[cfg(test)]
mod tests;

pub use self::failover::{Candidate, Failover, FailoverStep};
pub use self::feed::{Feed, Place, ReaderId, Reading};
pub use self::handshake::{Agreement, Handshake, Introduction, Payload, Progress, acknowledgement};
pub use self::id::{ID_BYTES, ReplicationId};
pub use self::splitter::{Boundary, Splitter, Stretch};
