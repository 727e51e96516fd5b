//! Finds what the socket ring needs and this kernel lacks, by trying each feature.
//!
//! A version number would mislead: distributions port features back, and sandboxes refuse some.

use std::io::{self, Write};
use std::os::fd::AsRawFd;
use std::os::unix::net::UnixStream;
use std::time::Duration;

use io_uring::{Builder, IoUring};

use super::buffers::Buffers;
use super::doorbell::new_event;
use super::ring::Ring;
use super::transport::{Completion, Transport};

/// Every trial has its answer ready, so only a broken kernel takes this long.
const PATIENCE: Duration = Duration::from_secs(1);

/// The features' names, each with the Linux version that brought it. `plain` has no setup flags.
pub fn missing_features(plain: &IoUring) -> Vec<&'static str> {
    let takes = |set_flag: fn(&mut Builder) -> &mut Builder| {
        set_flag(&mut IoUring::builder()).build(1).is_ok()
    };
    let missing = names_of_failed([
        ("completions that are never dropped (5.5)", plain.params().is_feature_nodrop()),
        ("fast poll (5.7)", plain.params().is_feature_fast_poll()),
        ("submit-all (5.18)", takes(Builder::setup_submit_all)),
        ("provided buffer rings (5.19)", Buffers::register(plain).is_ok()),
        ("single issuer (6.0)", takes(Builder::setup_single_issuer)),
        (
            "deferred task work (6.1)",
            takes(|ring| ring.setup_single_issuer().setup_defer_taskrun()),
        ),
    ]);
    if !missing.is_empty() {
        return missing;
    }
    let Ok(mut ring) = Ring::new() else { return vec!["room for a socket ring"] };
    names_of_failed([
        ("multishot accept (5.19)", accepts(&mut ring).unwrap_or(false)),
        ("multishot poll (5.13)", watches(&mut ring).unwrap_or(false)),
        ("multishot receive (6.0)", receives(&mut ring).unwrap_or(false)),
    ])
}

fn names_of_failed<const N: usize>(trials: [(&'static str, bool); N]) -> Vec<&'static str> {
    trials.into_iter().filter(|(_, works)| !works).map(|(name, _)| name).collect()
}

/// The kernel checks a request's flags before it finds that the descriptor is no socket.
fn accepts(ring: &mut Ring) -> io::Result<bool> {
    let event = new_event()?;
    ring.accept(event.as_raw_fd());
    Ok(answers(ring, |completion| {
        matches!(completion, Completion::Ended(_, Err(error))
            if error.raw_os_error() == Some(libc::ENOTSOCK))
    }))
}

fn watches(ring: &mut Ring) -> io::Result<bool> {
    let event = new_event()?;
    ring.watch(event.as_raw_fd());
    rustix::io::write(&event, &1u64.to_ne_bytes())?;
    Ok(answers(ring, |completion| !matches!(completion, Completion::Ended(..))))
}

fn receives(ring: &mut Ring) -> io::Result<bool> {
    let (mut writer, reader) = UnixStream::pair()?;
    writer.write_all(b"x")?;
    ring.receive(reader.as_raw_fd());
    Ok(answers(ring, |completion| matches!(completion, Completion::Received(b"x"))))
}

/// Says whether something completes, and nothing but what is expected.
fn answers(ring: &mut Ring, is_expected: impl Fn(Completion) -> bool) -> bool {
    ring.wait(PATIENCE);
    ring.poll();
    let mut is_right = true;
    ring.reap(|_, completion| is_right &= is_expected(completion)) && is_right
}
