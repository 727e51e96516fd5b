//! The latency monitor: for each kind of work, the recent times that it took too long.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Instant;

use super::clock;
use super::limits::MAX_LATENCY_SAMPLES;
use super::lock::lock;

#[derive(Default)]
pub struct Spikes {
    /// In milliseconds. With 0 nothing is noted.
    threshold: AtomicU64,
    histories: Mutex<BTreeMap<Cause, History>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Cause {
    Command,
    FastCommand,
    Expiry,
    Eviction,
    Freeing,
    Snapshot,
    Compaction,
    LogWrite,
    LogSync,
}

#[derive(Clone, Default)]
pub struct History {
    /// The worst of each second that had any, oldest first. There is at least one.
    pub samples: VecDeque<Spike>,
    /// Of all samples, also those that have been dropped.
    pub worst_millis: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Spike {
    /// Since the Unix epoch.
    pub second: u64,
    pub millis: u64,
}

/// When a piece of work began, if the monitor was on.
pub struct Lap(Option<Instant>);

impl Spikes {
    pub fn new(threshold: u64) -> Self {
        Self { threshold: threshold.into(), ..Self::default() }
    }

    pub fn set_threshold(&self, millis: u64) {
        self.threshold.store(millis, Relaxed);
    }

    #[inline]
    pub fn start(&self) -> Lap {
        Lap((self.threshold.load(Relaxed) != 0).then(Instant::now))
    }

    /// Puts the time since the lap began down to `cause`, and begins the next.
    #[inline]
    pub fn end(&self, lap: &mut Lap, cause: Cause) {
        if let Some(start) = &mut lap.0 {
            let now = Instant::now();
            self.note(cause, (now - std::mem::replace(start, now)).as_millis() as u64);
        }
    }

    pub fn note(&self, cause: Cause, millis: u64) {
        if (1..=millis).contains(&self.threshold.load(Relaxed)) {
            let mut histories = lock(&self.histories);
            let second = clock::since_epoch().as_secs();
            histories.entry(cause).or_default().add(Spike { second, millis });
        }
    }

    pub fn histories(&self) -> BTreeMap<Cause, History> {
        lock(&self.histories).clone()
    }

    /// Says how many histories were dropped.
    pub fn forget(&self, is_chosen: impl Fn(Cause) -> bool) -> usize {
        lock(&self.histories).extract_if(.., |&cause, _| is_chosen(cause)).count()
    }
}

impl Cause {
    /// The event's name in LATENCY.
    pub fn name(self) -> &'static str {
        match self {
            Self::Command => "command",
            Self::FastCommand => "fast-command",
            Self::Expiry => "expire-cycle",
            Self::Eviction => "eviction-cycle",
            Self::Freeing => "lazyfree-cycle",
            Self::Snapshot => "snapshot-cycle",
            Self::Compaction => "active-defrag-cycle",
            Self::LogWrite => "aof-write",
            Self::LogSync => "aof-fsync-always",
        }
    }
}

impl History {
    fn add(&mut self, spike: Spike) {
        self.worst_millis = self.worst_millis.max(spike.millis);
        match self.samples.back_mut() {
            Some(last) if last.second == spike.second => {
                last.millis = last.millis.max(spike.millis)
            }
            _ => self.samples.push_back(spike),
        }
        if self.samples.len() > MAX_LATENCY_SAMPLES {
            self.samples.pop_front();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_history_keeps_the_worst_of_each_recent_second() {
        let mut history = History::default();
        for second in 0..200 {
            [1, 500 - second, 2]
                .into_iter()
                .for_each(|millis| history.add(Spike { second, millis }));
        }
        assert_eq!((history.samples.len(), history.worst_millis), (MAX_LATENCY_SAMPLES, 500));
        assert_eq!(history.samples[0], Spike { second: 40, millis: 460 });
    }

    #[test]
    fn only_what_reaches_the_threshold_is_noted() {
        let spikes = Spikes::new(0);
        spikes.note(Cause::Command, 1000);
        spikes.set_threshold(5);
        spikes.note(Cause::Expiry, 4);
        let mut lap = spikes.start();
        std::thread::sleep(std::time::Duration::from_millis(5));
        spikes.end(&mut lap, Cause::LogWrite);
        assert_eq!(spikes.histories().into_keys().collect::<Vec<_>>(), [Cause::LogWrite]);
    }
}
