//! The one snapshot that is written in the background: starting it, cancelling it, and recording how
//! it ended.

use std::io::ErrorKind::{ConnectionAborted, Interrupted};
use std::io::{self, Write};
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, mpsc};
use std::time::Instant;

use super::Storage;
use super::cut::Cut;
use super::folder::Folder;
use super::save::draft_path;
use super::status::{Task, Work};
use crate::base::helper;
use crate::base::lock::lock;
use crate::keyspace::{Keyspace, Snapshot};
use crate::replication::Place;

/// Takes a snapshot's bytes, on the thread that writes it.
pub trait Sink: Write + Send + 'static {
    /// The snapshot is over, and the storage is free for other work.
    fn conclude(self, result: io::Result<()>);
}

/// What a snapshot for replicas leaves out.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Omissions {
    pub keys: bool,
    pub libraries: bool,
}

impl Storage {
    /// Starts a save or a rewrite. Every shard is held, outside any transaction or script, and no work
    /// is running.
    pub fn start(self: &Arc<Self>, work: Work, keyspace: &mut Keyspace) -> io::Result<()> {
        self.status().history(work).note_start();
        let thread =
            waiting_thread("snapshot").inspect_err(|error| self.finish(work, Some(error)))?;
        let cut = Cut::new(keyspace, self.scripts.catalog(), work);
        let increment = (work == Work::Rewrite).then(|| self.cut_log(keyspace));
        let (storage, snapshot) = (Arc::clone(self), self.begin(work, keyspace));
        _ = thread.send(move || {
            let result = match increment {
                Some(increment) => storage.rewrite(&cut, &snapshot, increment),
                None => storage.save(&cut, &snapshot),
            };
            snapshot.discard();
            storage.finish(work, result.as_ref().err());
        });
        tracing::info!("Background {} started", work.name());
        Ok(())
    }

    /// The same for replicas, which go on from `place`.
    pub fn start_sync<S: Sink>(
        self: &Arc<Self>,
        keyspace: &mut Keyspace,
        omissions: Omissions,
        place: Option<Place>,
        sink: impl FnOnce(Arc<Snapshot>) -> S,
    ) -> io::Result<()> {
        let thread = waiting_thread("transfer")?;
        let libraries = if omissions.libraries { Arc::default() } else { self.scripts.catalog() };
        let mut cut = Cut::new(keyspace, libraries, Work::Sync);
        // A message may have joined the stream since the replicas' place was taken.
        cut.place = place;
        let (storage, snapshot) = (Arc::clone(self), self.begin(Work::Sync, keyspace));
        let mut sink = sink(Arc::clone(&snapshot));
        _ = thread.send(move || {
            let result = if omissions.keys {
                cut.begin(&mut sink).and_then(|writer| writer.finish()).map(drop)
            } else {
                cut.send(&mut sink, &snapshot).map(drop)
            };
            snapshot.discard();
            storage.finish(Work::Sync, result.as_ref().err());
            sink.conclude(result);
        });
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

    fn begin(&self, work: Work, keyspace: &mut Keyspace) -> Arc<Snapshot> {
        let snapshot = keyspace.begin_snapshot();
        let task = Task { work, started: Instant::now(), snapshot: Arc::clone(&snapshot) };
        self.status().task = Some(task);
        snapshot
    }

    fn finish(&self, work: Work, error: Option<&io::Error>) {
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

/// It runs what it is sent. It must be there before a snapshot is cut, since that must be drained.
fn waiting_thread<F: FnOnce() + Send + 'static>(name: &str) -> io::Result<mpsc::Sender<F>> {
    let (sender, receiver) = mpsc::channel::<F>();
    helper::spawn(name, move || _ = receiver.recv().map(|work| work()))?;
    Ok(sender)
}

#[cfg(test)]
mod tests {
    use std::task::Waker;

    use super::*;
    use crate::base::shard_set::ShardId;
    use crate::config::Settings;
    use crate::keyspace::Shards;
    use crate::script::Scripts;

    #[test]
    fn a_rewrite_without_an_increment_leaves_no_log_open() {
        let folder = tempfile::tempdir().unwrap();
        let on = Settings { dir: folder.path().into(), appendonly: true, ..Settings::default() };
        let cores: Arc<[Waker]> = Arc::new([Waker::noop().clone()]);
        let shards = Arc::new(Shards::new(on.clone(), &cores));
        let mut keyspace = Keyspace::new(Arc::clone(&shards), ShardId::new(0));
        assert!(keyspace.acquire(shards.all()));
        let storage = Storage::new(shards, Arc::new(Scripts::new(1)), cores);
        storage.finish_loading(&mut keyspace).unwrap();
        keyspace.change_settings(Settings { appendonly: false, ..on.clone() });
        storage.start(Work::Rewrite, &mut keyspace).unwrap();
        while storage.status().task.is_some() {
            keyspace.tend();
            std::thread::yield_now();
        }
        assert!(!keyspace.is_logging() && storage.has_due_work(&on));
    }
}
