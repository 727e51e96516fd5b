//! Wakes a core from any thread, with a system call only if it sleeps.

use std::io;
use std::os::fd::OwnedFd;
use std::sync::Arc;
use std::sync::atomic::{AtomicU8, Ordering::SeqCst};
use std::task::Wake;

use rustix::event::{EventfdFlags, eventfd};

const AWAKE: u8 = 0;
const ASLEEP: u8 = 1;
const RUNG: u8 = 2;

#[repr(align(128))]
pub struct Doorbell {
    state: AtomicU8,
    /// The core's ring reports each write to it. Nobody needs to read it.
    pub event: OwnedFd,
}

impl Doorbell {
    pub fn new() -> io::Result<Self> {
        Ok(Self { state: AtomicU8::new(AWAKE), event: new_event()? })
    }

    /// The core calls this before it looks for work.
    pub fn answer(&self) {
        self.state.swap(AWAKE, SeqCst);
    }

    /// Says whether the core may sleep, which it may not if it was rung since `answer`.
    pub fn prepare_to_sleep(&self) -> bool {
        self.state.compare_exchange(AWAKE, ASLEEP, SeqCst, SeqCst).is_ok()
    }

    pub fn ring(&self) {
        if self.state.swap(RUNG, SeqCst) == ASLEEP {
            _ = rustix::io::write(&self.event, &1u64.to_ne_bytes());
        }
    }
}

impl Wake for Doorbell {
    fn wake(self: Arc<Self>) {
        self.ring();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        self.ring();
    }
}

pub fn new_event() -> io::Result<OwnedFd> {
    Ok(eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK)?)
}
