//! One table of settings behind TOML, redis.conf, flags and CONFIG.
//!
//! `settings` is the table, and `table` what a row is made of. Every source hands a row its value
//! as text, which the row's `kind` reads: `file` and `flags` at start, by way of a list of
//! `directive`s, and `live` while running. `foreign` lists what Redis has and the table lacks.

mod choices;
mod directive;
mod encoding;
mod file;
mod flags;
mod foreign;
mod kind;
mod live;
mod redis_format;
#[cfg(test)]
mod reference;
mod rewrite;
mod settings;
mod start;
mod table;
#[cfg(test)]
mod tests;
mod toml_format;

pub use choices::{
    ChannelAccess, ClientCertificates, ClusterMode, DebugAccess, DisklessLoad, EndpointType,
    EvictionPolicy, Fsync, LogFormat, LogLevel, MultiplexingApi, PipelineOrder, ScriptKeys,
    Supervision,
};
pub use flags::{Invocation, from_command_line};
pub use kind::{BindAddress, MasterAddress, OutputLimit, ShutdownOptions};
pub use live::ChangeError;
pub use rewrite::rewrite;
pub use settings::Settings;
pub use start::StartError;
use start::start_directory;
