//! What a client has asked to be exempt from. Other cores read it.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

#[derive(Default)]
pub struct Modes {
    /// `maxmemory-clients` does not close it.
    pub no_evict: Mode,
    /// Its commands do not count as uses of their keys.
    pub no_touch: Mode,
    /// A replica in a cluster answers its reads, instead of sending it to the master.
    pub read_only: Mode,
}

#[derive(Default)]
pub struct Mode(AtomicBool);

impl Modes {
    pub fn reset(&self) {
        self.no_evict.set(false);
        self.no_touch.set(false);
        self.read_only.set(false);
    }
}

impl Mode {
    #[inline]
    pub fn is_on(&self) -> bool {
        self.0.load(Relaxed)
    }

    pub fn set(&self, is_on: bool) {
        self.0.store(is_on, Relaxed);
    }
}
