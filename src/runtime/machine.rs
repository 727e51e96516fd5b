//! What the server needs of the machine, and the cure for each thing that it may lack.

use std::io;

use io_uring::IoUring;
use rlimit::Resource;

use super::probe;
use crate::config::{MultiplexingApi, Settings};
use crate::server::fit_file_limit;

/// glommio refuses to start with less.
const MIN_MEMLOCK: u64 = 512 * 1024;
const RAISE_MEMLOCK: &str = "Raise it with `ulimit -l unlimited`, systemd's `LimitMEMLOCK=infinity` \
    or Docker's `--ulimit memlock=-1`";

pub fn check_memlock() -> Result<(), String> {
    let Ok((_, most)) = Resource::MEMLOCK.get() else { return Ok(()) };
    _ = Resource::MEMLOCK.set(most, most);
    if most >= MIN_MEMLOCK {
        return Ok(());
    }
    let kibibytes = most / 1024;
    Err(format!(
        "the memlock limit is {kibibytes} KiB, and io_uring needs at least 512. {RAISE_MEMLOCK}"
    ))
}

pub fn fit_api(settings: &mut Settings, plain_ring: IoUring) {
    if settings.multiplexing_api == MultiplexingApi::Epoll {
        return tracing::info!("Sockets use epoll, as multiplexing-api asks");
    }
    let missing = probe::missing_features(&plain_ring);
    if !missing.is_empty() {
        tracing::warn!(
            "Sockets fall back to epoll, because io_uring here lacks: {}",
            missing.join(", ")
        );
        settings.multiplexing_api = MultiplexingApi::Epoll;
    }
}

pub fn fit_clients(settings: &mut Settings) -> Result<(), String> {
    let (wanted, fitting) =
        (settings.maxclients, fit_file_limit(settings.maxclients, settings.shards));
    if fitting == 0 {
        return Err(
            "the limit on open files leaves no room for clients. Raise it with `ulimit -n`".into(),
        );
    }
    if fitting < wanted {
        tracing::warn!(
            "maxclients is lowered from {wanted} to {fitting} to fit the limit on open files. \
             Raise that with `ulimit -n` or systemd's `LimitNOFILE`"
        );
        settings.maxclients = fitting;
    }
    Ok(())
}

pub fn explain(error: io::Error) -> String {
    match error.raw_os_error() {
        Some(libc::EPERM | libc::EACCES | libc::ENOSYS) => format!(
            "io_uring is blocked or missing: {error}. Set the sysctl `kernel.io_uring_disabled` to 0; \
             in a container, use a seccomp profile that allows io_uring_setup, io_uring_enter and \
             io_uring_register, or Docker's `--security-opt seccomp=unconfined`"
        ),
        Some(libc::EINVAL) => {
            format!("this kernel's io_uring is too old: {error}. Use Linux 5.8 or later")
        }
        Some(libc::EMFILE) => format!("cannot start: {error}. Raise the limit with `ulimit -n`"),
        _ => format!(
            "cannot start the shards: {error}. The usual cause is the memlock limit, of which each \
             shard takes about 80 KiB. {RAISE_MEMLOCK}, or use fewer --shards"
        ),
    }
}
