//! Threads that work beside the cores.

use std::io;
use std::thread;

use rustix::thread::{Pid, sched_getaffinity, sched_setaffinity};

/// A core may call this. The thread gets the CPUs of the main thread, not the core's one.
pub fn spawn(name: &str, work: impl FnOnce() + Send + 'static) -> io::Result<()> {
    let cpus = sched_getaffinity(Pid::from_raw(std::process::id() as i32))?;
    let run = move || {
        _ = sched_setaffinity(None, &cpus);
        work();
    };
    thread::Builder::new().name(name.into()).spawn(run).map(drop)
}
