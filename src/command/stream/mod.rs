//! The stream commands.

pub mod claims;
mod effects;
pub mod entries;
mod errors;
pub mod groups;
mod ids;
pub mod info;
pub mod pending;
pub mod ranges;
pub mod read;
mod replies;
#[cfg(test)]
mod tests;
