//! Users, their rules, and the record of what they were refused.
//!
//! It knows commands only by name, and reaches the command table through [`Table`].

mod commands;
mod file;
mod log;
mod password;
mod registry;
mod rules;
mod selector;
mod user;

pub use self::file::{parse_directives, parse_file};
pub use self::log::{Incident, Log, Reason, Scene};
pub use self::password::to_hex;
pub use self::registry::{Users, Version};
pub use self::rules::{Grammar, Table};
pub use self::selector::{Access, Selector};
pub use self::user::{DEFAULT_USER, User};
