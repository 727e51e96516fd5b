//! Decides when a save or a rewrite is due.

use std::time::Duration;

use super::status::{LogState, Status, Work};
use super::{Storage, stops_writes};
use crate::base::clock::Timestamp;
use crate::config::Settings;
use crate::keyspace::Keyspace;

/// The longest pauses after failures: of work that data depends on, and of a mere compaction.
const URGENT_PAUSE: Duration = Duration::from_secs(5);
const IDLE_PAUSE: Duration = Duration::from_secs(3600);

impl Storage {
    /// Whether `next_work` would find anything to do. It needs no latch.
    pub fn has_due_work(&self, settings: &Settings) -> bool {
        let status = self.status();
        !self.loading.is_on()
            && (!settings.appendonly && status.log != LogState::Off
                || self.due_work(&status, settings).is_some())
    }

    /// Closes a log that has been switched off, and says what should start now. Every shard is held,
    /// outside any transaction or script.
    pub fn next_work(&self, keyspace: &mut Keyspace) -> Option<Work> {
        if self.loading.is_on() {
            return None;
        }
        if !keyspace.settings().appendonly {
            self.close_log(keyspace);
        }
        self.due_work(&self.status(), keyspace.settings())
    }

    fn due_work(&self, status: &Status, settings: &Settings) -> Option<Work> {
        if status.task.is_some() {
            return None;
        }
        let needs_base =
            status.lacks_log_base(settings) || settings.appendonly && self.log.is_broken();
        let wants_rewrite = status.rewrites.is_scheduled
            || needs_base && status.rewrites.may_retry(URGENT_PAUSE)
            || self.has_outgrown_base(status, settings) && status.rewrites.may_retry(IDLE_PAUSE);
        let wants_save = status.saves.is_scheduled
            || self.meets_save_rule(status, settings) && status.saves.may_retry(URGENT_PAUSE);
        [(wants_rewrite, Work::Rewrite), (wants_save, Work::Save)]
            .into_iter()
            .find_map(|(is_wanted, work)| is_wanted.then_some(work))
    }

    fn has_outgrown_base(&self, status: &Status, settings: &Settings) -> bool {
        let (size, percentage) = (self.log.total_bytes(), settings.auto_aof_rewrite_percentage);
        status.log == LogState::On
            && percentage > 0
            && size > settings.auto_aof_rewrite_min_size as u64
            && size * 100 / status.log_base_bytes.max(1) >= percentage.saturating_add(100)
    }

    /// While writes are refused no rule may ever be met, so a failed save is simply tried again.
    fn meets_save_rule(&self, status: &Status, settings: &Settings) -> bool {
        let changes = self.shards.published_changes().saturating_sub(status.saved_changes);
        let seconds = (Timestamp::now().0 - status.last_save.0).max(0) as u64 / 1000;
        status.saves.failures > 0 && stops_writes(settings)
            || settings.save.iter().any(|rule| changes >= rule.changes && seconds >= rule.seconds)
    }
}
