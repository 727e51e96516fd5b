//! What CONFIG SET asks of the runtime, which has the sockets that listen.

use crate::config::Settings;

pub trait Listening: Send + Sync {
    /// Opens the sockets that `settings` call for. The error is the setting whose port could not be
    /// had, and then nothing has changed. Calls do not overlap.
    fn prepare(&self, settings: &Settings) -> Result<PreparedListeners<'_>, &'static str>;
}

/// Puts the new sockets in the old ones' place. It must be called, once the settings are in force.
pub type PreparedListeners<'a> = Box<dyn FnOnce() + 'a>;
