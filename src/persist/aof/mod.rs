//! The append-only file in Redis 7's layout: a manifest that lists the parts, and the commands in
//! each part.

mod manifest;
mod reader;
mod tail;
#[cfg(test)]
mod tests;

pub use manifest::{Manifest, Part};
pub use reader::{Command, Error, Reader};
