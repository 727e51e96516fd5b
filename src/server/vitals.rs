//! What a core publishes about itself and its shard, to be read without a latch.

use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use super::Counters;
use crate::base::lock::lock;
use crate::keyspace::Figures;

/// Only its core writes it.
#[derive(Default)]
pub struct Vitals {
    /// Bytes, over about the last half second.
    pub received_per_second: AtomicU64,
    pub sent_per_second: AtomicU64,
    /// The same from a master, which the first core counts, and to replicas.
    pub followed_per_second: AtomicU64,
    pub fed_per_second: AtomicU64,
    /// The server's uptime at the last beat, or 0 before the first.
    beat_micros: AtomicU64,
    cpu_micros: AtomicU64,
    bulletin: Mutex<Bulletin>,
}

#[derive(Clone, Copy, Default)]
pub struct Bulletin {
    pub shard: Figures,
    /// Of the commands that the core ran since the bulletin before.
    pub forwarded_share: f64,
    commands: u64,
    forwarded: u64,
}

impl Vitals {
    /// The core's loop is running.
    pub fn beat(&self, uptime: Duration, cpu_time: Duration) {
        self.beat_micros.store((uptime.as_micros() as u64).max(1), Relaxed);
        self.cpu_micros.store(cpu_time.as_micros() as u64, Relaxed);
    }

    /// The time since the last beat, if there has been one.
    pub fn silence(&self, uptime: Duration) -> Option<Duration> {
        let beat = self.beat_micros.load(Relaxed);
        (beat > 0).then(|| uptime.saturating_sub(Duration::from_micros(beat)))
    }

    pub fn cpu_time(&self) -> Duration {
        Duration::from_micros(self.cpu_micros.load(Relaxed))
    }

    pub fn publish(&self, shard: Figures, counters: &Counters) {
        let forwarded = counters.forwarded_commands.since_start();
        let commands = forwarded
            + counters.local_commands.since_start()
            + counters.spanning_commands.since_start();
        let mut bulletin = lock(&self.bulletin);
        let forwarded_share =
            (forwarded - bulletin.forwarded) as f64 / (commands - bulletin.commands).max(1) as f64;
        *bulletin = Bulletin { shard, forwarded_share, commands, forwarded };
    }

    pub fn bulletin(&self) -> Bulletin {
        *lock(&self.bulletin)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_forwarded_share_covers_only_the_time_since_the_last_bulletin() {
        let (vitals, counters) = (Vitals::default(), Counters::default());
        for (local, forwarded, share) in [(1, 3, 0.75), (9, 1, 0.1), (0, 0, 0.0)] {
            counters.local_commands.add(local);
            counters.reset();
            counters.forwarded_commands.add(forwarded);
            vitals.publish(Figures::default(), &counters);
            assert_eq!(vitals.bulletin().forwarded_share, share);
        }
    }
}
