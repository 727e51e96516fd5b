//! The state in which a script has run so long that other clients are told so instead of waiting.

use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use super::Server;
use crate::base::lock::lock;

#[derive(Default)]
pub struct Busy {
    scripts: AtomicUsize,
    reply: Mutex<String>,
}

/// The server is busy until this is dropped.
#[must_use]
pub struct BusyGuard<'a>(&'a Busy);

impl Server {
    /// `reply` is the error that commands get meanwhile.
    pub fn declare_busy(&self, reply: impl Into<String>) -> BusyGuard<'_> {
        *lock(&self.busy.reply) = reply.into();
        self.busy.scripts.fetch_add(1, SeqCst);
        self.wake_all();
        BusyGuard(&self.busy)
    }

    #[inline]
    pub fn busy_reply(&self) -> Option<String> {
        (self.busy.scripts.load(SeqCst) > 0).then(|| lock(&self.busy.reply).clone())
    }
}

impl Drop for BusyGuard<'_> {
    fn drop(&mut self) {
        self.0.scripts.fetch_sub(1, SeqCst);
    }
}
