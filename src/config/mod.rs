//! One table of settings behind TOML, flags and CONFIG.
//!
//! `settings` is the table, and `table` what a row is made of. Every source hands a row its value
//! as text, which the row's `kind` reads: `file` and `flags` at start, `live` while running.

mod choices;
mod encoding;
mod file;
mod flags;
mod kind;
mod live;
#[cfg(test)]
mod reference;
mod settings;
mod start;
mod table;

pub use choices::ChannelAccess;
pub use choices::ClientCertificates;
pub use choices::{
    DebugAccess, EvictionPolicy, Fsync, LogLevel, MultiplexingApi, PipelineOrder, ScriptKeys,
};
pub use flags::from_command_line;
pub use kind::BindAddress;
pub use kind::OutputLimit;
pub use live::ChangeError;
pub use settings::Settings;
pub use start::StartError;
