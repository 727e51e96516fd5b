//! Whether the server would serve a client now.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use crate::base::limits::STUCK_AFTER;
use crate::server::Server;

/// It displays as a fixed word, a colon and the details.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum Trouble {
    #[error("stopping: the server is shutting down")]
    Stopping,
    #[error("loading: {percent}% of the data has been read")]
    Loading { percent: u64 },
    #[error("starting: shard {shard} is not yet running")]
    Starting { shard: usize },
    #[error("stuck: shard {shard} has not run its loop for {seconds} seconds")]
    Stuck { shard: usize, seconds: u64 },
    #[error("busy: a script has run for longer than busy-reply-threshold")]
    Busy,
    #[error("refusing writes: {0}")]
    RefusingWrites(String),
    #[error("stale: the link to the master is down, and replica-serve-stale-data is no")]
    Stale,
    #[error("halted: the master has sent what this replica cannot apply")]
    Halted,
}

pub fn check(server: &Server) -> Result<(), Trouble> {
    let storage = &server.storage;
    if server.is_settling() || server.is_stopping() {
        return Err(Trouble::Stopping);
    }
    if storage.loading.is_on() {
        let read = storage.loading.read_bytes.load(Relaxed);
        let percent = read.saturating_mul(100) / storage.loading.total_bytes.load(Relaxed).max(1);
        return Err(Trouble::Loading { percent: percent.min(100) });
    }
    if server.busy_reply().is_some() {
        return Err(Trouble::Busy);
    }
    check_cores(server, server.started.elapsed())?;
    let settings = server.shards.copy_settings();
    if server.is_link_halted() {
        return Err(Trouble::Halted);
    }
    if server.is_stale(&settings) {
        return Err(Trouble::Stale);
    }
    let refusal = storage.write_refusal(&settings);
    refusal.map_or(Ok(()), |cause| Err(Trouble::RefusingWrites(cause)))
}

fn check_cores(server: &Server, uptime: Duration) -> Result<(), Trouble> {
    for (shard, core) in server.cores().iter().enumerate() {
        let silence = core.vitals.silence(uptime).ok_or(Trouble::Starting { shard })?;
        if silence >= STUCK_AFTER {
            return Err(Trouble::Stuck { shard, seconds: silence.as_secs() });
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use std::task::Waker;

    use super::*;
    use crate::config::Settings;

    #[test]
    fn every_core_must_have_run_lately() {
        let server = Server::new(Settings::default(), vec![Waker::noop().clone(); 2], |_| false);
        let at = Duration::from_secs;
        server.cores()[0].vitals.beat(at(19), at(0));
        assert_eq!(check_cores(&server, at(20)), Err(Trouble::Starting { shard: 1 }));
        server.cores()[1].vitals.beat(at(10), at(0));
        assert_eq!(check_cores(&server, at(20)), Err(Trouble::Stuck { shard: 1, seconds: 10 }));
        server.cores()[1].vitals.beat(at(21), at(0));
        assert_eq!(check_cores(&server, at(20)), Ok(()));
        server.stop();
        assert_eq!(check(&server), Err(Trouble::Stopping));
    }
}
