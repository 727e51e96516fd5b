//! What has been stored, what is being stored, and what is waiting to be.

use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::base::clock::Timestamp;
use crate::config::Settings;
use crate::keyspace::Snapshot;

pub struct Status {
    pub task: Option<Task>,
    pub saves: History,
    pub rewrites: History,
    syncs: History,
    /// Until the first save, the time of the start.
    pub last_save: Timestamp,
    /// The shards' count of changes as of the last snapshot.
    pub saved_changes: u64,
    pub log: LogState,
    /// The log's size after it was last loaded or rewritten.
    pub log_base_bytes: u64,
}

pub struct Task {
    pub work: Work,
    pub started: Instant,
    pub snapshot: Arc<Snapshot>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Work {
    Save,
    Rewrite,
    /// A snapshot for replicas.
    Sync,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum LogState {
    Off,
    /// Changes are logged, but there is not yet a base for them to follow.
    AwaitingBase,
    On,
}

/// The record of one kind of work.
#[derive(Default)]
pub struct History {
    pub is_scheduled: bool,
    pub count: u64,
    /// Since the last success.
    pub failures: u32,
    pub last_duration: Option<Duration>,
    /// The most memory that the last one held in copies of keys.
    pub last_copied_bytes: usize,
    pub(super) last_end: Option<Instant>,
}

impl Status {
    pub(super) fn new() -> Self {
        Self {
            task: None,
            saves: History::default(),
            rewrites: History::default(),
            syncs: History::default(),
            last_save: Timestamp::now(),
            saved_changes: 0,
            log: LogState::Off,
            log_base_bytes: 0,
        }
    }

    /// The running task, if it does this work.
    pub fn task_of(&self, work: Work) -> Option<&Task> {
        self.task.as_ref().filter(|task| task.work == work)
    }

    /// Whether the log is wanted, but there is not yet a base for its records to follow.
    pub fn lacks_log_base(&self, settings: &Settings) -> bool {
        settings.appendonly && self.log != LogState::On
    }

    pub fn history(&mut self, work: Work) -> &mut History {
        match work {
            Work::Save => &mut self.saves,
            Work::Rewrite => &mut self.rewrites,
            Work::Sync => &mut self.syncs,
        }
    }
}

impl History {
    pub(super) fn note_start(&mut self) {
        (self.is_scheduled, self.count) = (false, self.count + 1);
    }

    /// After a failure the pause is a second, and it doubles with each further one up to `longest`.
    pub(super) fn may_retry(&self, longest: Duration) -> bool {
        let Some(doublings) = self.failures.checked_sub(1) else { return true };
        let pause = Duration::from_secs(1 << doublings.min(20)).min(longest);
        self.last_end.is_none_or(|end| end.elapsed() >= pause)
    }
}
