//! Makes a core's glommio executor, with as little locked memory as it can have.
//!
//! glommio registers at least 64 KiB of buffers for file I/O with each of its three rings, and each
//! registration counts against the memlock limit. No file goes through glommio here, so they are
//! unregistered at once. glommio does not show its rings' descriptors, but the kernel hands out the
//! lowest free ones.

use std::io;
use std::os::fd::{AsRawFd, RawFd};

use glommio::{LocalExecutor, LocalExecutorBuilder, Placement};

use super::doorbell::new_event;

/// Sockets have a transport of their own, so glommio's rings carry only its timers.
const REACTOR_DEPTH: usize = 16;
const REACTOR_RINGS: usize = 3;
/// Leaves room for descriptors that the process has inherited.
const DESCRIPTORS_SEARCHED: usize = 64;
const IORING_UNREGISTER_BUFFERS: libc::c_uint = 1;

/// A thread that opens descriptors meanwhile may cause buffers to stay locked, and nothing worse.
pub fn new_executor(may_unregister: bool) -> io::Result<LocalExecutor> {
    let lowest_free = new_event()?.as_raw_fd();
    let builder = LocalExecutorBuilder::new(Placement::Unbound);
    let executor = builder.io_memory(0).ring_depth(REACTOR_DEPTH).make()?;
    if may_unregister {
        let candidates = (lowest_free..).take(DESCRIPTORS_SEARCHED);
        candidates.filter(|&ring| unregister_buffers(ring)).take(REACTOR_RINGS).for_each(drop);
    }
    Ok(executor)
}

fn unregister_buffers(ring: RawFd) -> bool {
    // SAFETY: the call takes no memory, and fails on anything but a ring with registered buffers.
    unsafe {
        libc::syscall(libc::SYS_io_uring_register, ring, IORING_UNREGISTER_BUFFERS, 0usize, 0) == 0
    }
}
