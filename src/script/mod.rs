//! The Lua host: sandboxed interpreters, the script cache and the function libraries.
//!
//! It knows nothing of commands, and reaches the server only through [`Host`].

mod activity;
mod api;
mod cache;
mod catalog;
mod eval;
mod functions;
mod interpreter;
mod libraries;
mod machine;
mod run;
mod sandbox;
mod shared;
mod shebang;

pub use self::activity::{Activity, Kill, Kind};
pub use self::cache::Digest;
pub use self::catalog::{Catalog, Library, RestorePolicy};
pub use self::eval::Source;
pub use self::shared::Scripts;
pub use self::shebang::Flags;
use crate::base::c_text::until_nul;
use crate::base::shard_set::ShardId;
use crate::resp::{Reply, Request};

/// The server, as a script sees it.
pub trait Host {
    /// The core whose own interpreters to use. With none, the whole server's are used, and the
    /// host holds every latch.
    fn core(&self) -> Option<ShardId>;

    /// The most bytes that one interpreter may hold.
    fn memory_limit(&self) -> usize;

    /// Decides whether a script may start. One without a shebang has no flags.
    fn admit(&mut self, flags: Option<Flags>) -> Result<()>;

    /// Runs or refuses a command, and writes one reply. A write asks `activity` first.
    fn call(&mut self, request: Request, reply: &mut Reply, activity: &Activity);

    /// Says who is to get the script's writes from now on.
    fn direct_writes(&mut self, to_file: bool, to_replicas: bool);

    /// Whether the caller's user may run the request. `None` if there is no such command.
    fn permits(&self, request: Request) -> Option<bool>;

    /// Where the script's result goes.
    fn reply(&mut self) -> &mut Reply;

    /// Called often while a script runs long. False ends the script.
    fn attend(&mut self, activity: &Activity) -> bool;
}

/// A script's KEYS and ARGV: the words of an EVAL or FCALL from the fourth on.
#[derive(Clone, Copy)]
pub struct Arguments<'a> {
    pub request: Request<'a>,
    pub key_count: usize,
}

pub type Result<T> = std::result::Result<T, Failure>;

/// An error reply's whole text, its code first.
#[derive(Debug, PartialEq, Eq)]
pub struct Failure(pub Vec<u8>);

impl Failure {
    fn quoting(before: &str, word: &[u8], after: &str) -> Self {
        Self([before.as_bytes(), until_nul(word), after.as_bytes()].concat())
    }
}

impl From<&str> for Failure {
    fn from(text: &str) -> Self {
        Self(text.into())
    }
}
