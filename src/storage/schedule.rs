//! Decides when a save or a rewrite is due, starts it, and records how it ended.

use std::io::{
    self,
    ErrorKind::{ConnectionAborted, Interrupted},
};
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::{Duration, Instant};

use super::folder::Folder;
use super::rewrite::Increment;
use super::save::{Cut, draft_path};
use super::status::{LogState, Status, Task, Work};
use super::{Storage, stops_writes};
use crate::base::clock::Timestamp;
use crate::base::helper;
use crate::base::lock::lock;
use crate::config::Settings;
use crate::keyspace::{Keyspace, Snapshot};
use crate::script::Catalog;

/// The longest pauses after failures: of work that data depends on, and of a mere compaction.
const URGENT_PAUSE: Duration = Duration::from_secs(5);
const IDLE_PAUSE: Duration = Duration::from_secs(3600);

impl Storage {
    /// Whether `start_due_work` would do anything. It needs no latch.
    pub fn has_due_work(&self, settings: &Settings) -> bool {
        let status = self.status();
        !self.loading.is_on()
            && (!settings.appendonly && status.log != LogState::Off
                || self.due_work(&status, settings).is_some())
    }

    /// Every shard is held, outside any transaction or script.
    pub fn start_due_work(self: &Arc<Self>, keyspace: &mut Keyspace, libraries: Arc<Catalog>) {
        if self.loading.is_on() {
            return;
        }
        self.close_unwanted_log(keyspace);
        let due = self.due_work(&self.status(), keyspace.settings());
        if let Some(work) = due {
            // A failure has been recorded and logged.
            _ = self.start(work, keyspace, libraries);
        }
    }

    /// Every shard is held, outside any transaction or script, and no work is running.
    pub fn start(
        self: &Arc<Self>,
        work: Work,
        keyspace: &mut Keyspace,
        libraries: Arc<Catalog>,
    ) -> io::Result<()> {
        let (cut, storage) = (Cut::new(keyspace, libraries, work), Arc::clone(self));
        // The thread comes first, since a snapshot that has been cut must be drained.
        let (sender, receiver) = std::sync::mpsc::channel();
        let spawned = helper::spawn("snapshot", move || {
            if let Ok((snapshot, increment)) = receiver.recv() {
                storage.run(work, &cut, snapshot, increment);
            }
        });
        self.status().history(work).note_start();
        if let Err(error) = spawned {
            self.finish(work, Some(&error));
            return Err(error);
        }
        let increment =
            if work == Work::Rewrite { self.cut_log(keyspace) } else { Increment::None };
        let snapshot = keyspace.begin_snapshot();
        let task = Task { work, started: Instant::now(), snapshot: Arc::clone(&snapshot) };
        self.status().task = Some(task);
        _ = sender.send((snapshot, increment));
        tracing::info!("Background {} started", work.name());
        Ok(())
    }

    /// From now on the running work, if it is of this kind, replaces no file.
    pub fn cancel(&self, work: Work) {
        let snapshot = self.status().task_of(work).map(|task| Arc::clone(&task.snapshot));
        if let Some(snapshot) = snapshot {
            let _commit = lock(&self.commit);
            snapshot.cancel();
        }
    }

    /// Comes last before the process ends: gives up background work, and syncs the log.
    pub fn close(&self) -> io::Result<()> {
        let settings = self.shards.copy_settings();
        let work = self.status().task.as_ref().map(|task| task.work);
        if let Some(work) = work {
            self.cancel(work);
            match work {
                Work::Save => _ = std::fs::remove_file(draft_path(&settings, false)),
                Work::Rewrite => Folder::of(&settings).remove_drafts(),
                Work::Sync => {}
            }
        }
        self.log.flush()
    }

    /// Runs `replace` unless the work has been cancelled, which it cannot be meanwhile.
    pub(super) fn commit(
        &self,
        snapshot: &Snapshot,
        replace: impl FnOnce() -> io::Result<()>,
    ) -> io::Result<()> {
        let _commit = lock(&self.commit);
        if snapshot.is_cancelled() { Err(io::ErrorKind::Interrupted.into()) } else { replace() }
    }

    fn close_unwanted_log(&self, keyspace: &mut Keyspace) {
        if !keyspace.settings().appendonly {
            self.close_log(keyspace);
        }
    }

    pub(super) fn close_log(&self, keyspace: &mut Keyspace) {
        if self.status().log != LogState::Off {
            self.cancel(Work::Rewrite);
            keyspace.set_logging(false);
            self.log.close();
            self.status().log = LogState::Off;
        }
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

    fn cut_log(&self, keyspace: &mut Keyspace) -> Increment {
        if !keyspace.settings().appendonly {
            // A transaction may just have switched it off, and the rewrite will delete its file.
            self.close_unwanted_log(keyspace);
            return Increment::None;
        }
        keyspace.set_logging(true);
        self.log.announce_switch();
        let mut status = self.status();
        if status.log == LogState::On && !self.log.is_broken() {
            return Increment::Continuing;
        }
        status.log = LogState::AwaitingBase;
        Increment::Fresh
    }

    fn run(&self, work: Work, cut: &Cut, snapshot: Arc<Snapshot>, increment: Increment) {
        let result = match work {
            Work::Rewrite => self.rewrite(cut, &snapshot, increment),
            Work::Save | Work::Sync => self.save(cut, &snapshot),
        };
        snapshot.discard();
        self.finish(work, result.as_ref().err());
    }

    pub(super) fn finish(&self, work: Work, error: Option<&io::Error>) {
        let mut status = self.status();
        let task = status.task.take();
        let history = status.history(work);
        history.last_duration = task.as_ref().map(|task| task.started.elapsed());
        history.last_copied_bytes = task.map_or(0, |task| task.snapshot.peak_copied_bytes());
        history.last_end = Some(Instant::now());
        match error {
            None => history.failures = 0,
            Some(error) if matches!(error.kind(), Interrupted | ConnectionAborted) => {
                tracing::info!("Background {} cancelled", work.name())
            }
            Some(error) => {
                tracing::error!("Background {} failed: {error}", work.name());
                history.failures = history.failures.saturating_add(1);
                self.has_failed_save.fetch_or(work == Work::Save, SeqCst);
            }
        }
        drop(status);
        self.log.wake_cores();
    }
}

impl Work {
    fn name(self) -> &'static str {
        match self {
            Work::Save => "saving",
            Work::Sync => "snapshot for replicas",
            Work::Rewrite => "append only file rewriting",
        }
    }
}

#[cfg(test)]
mod tests {
    use std::task::Waker;

    use super::*;
    use crate::base::shard_set::ShardId;
    use crate::keyspace::Shards;

    #[test]
    fn a_rewrite_without_an_increment_leaves_no_log_open() {
        let folder = tempfile::tempdir().unwrap();
        let on = Settings { dir: folder.path().into(), appendonly: true, ..Settings::default() };
        let cores: Arc<[Waker]> = Arc::new([Waker::noop().clone()]);
        let shards = Arc::new(Shards::new(on.clone(), &cores));
        let mut keyspace = Keyspace::new(Arc::clone(&shards), ShardId::new(0));
        assert!(keyspace.acquire(shards.all()));
        let storage = Storage::new(shards, cores);
        storage.finish_loading(&mut keyspace, Arc::default()).unwrap();
        keyspace.change_settings(Settings { appendonly: false, ..on.clone() });
        storage.start(Work::Rewrite, &mut keyspace, Arc::default()).unwrap();
        while storage.status().task.is_some() {
            keyspace.tend();
            std::thread::yield_now();
        }
        assert!(!keyspace.is_logging() && storage.has_due_work(&on));
    }
}
