//! Brings the log of changes to its file, and tells which replies may therefore be sent.
//!
//! A core that has replies to send writes all that has been logged, by any core, in one call. A
//! thread syncs the file: once a second, or under `always` whenever a core asks, so that all the
//! writes made during one sync share the next.
//!
//! A failed write is cut off the file and tried again later. A failed sync is not tried again, since
//! the kernel may have dropped the pages and would then report success: the file is *broken* until a
//! rewrite has replaced it.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, Condvar, Mutex, MutexGuard};
use std::task::Waker;
use std::time::{Duration, Instant};

use crate::base::helper;
use crate::base::lock::lock;
use crate::base::spikes::Cause;
use crate::config::Fsync;
use crate::keyspace::{LogOffset, Shards};

const SYNC_PERIOD: Duration = Duration::from_secs(1);
const RETRY_PERIOD: Duration = Duration::from_millis(100);
/// A larger buffer is freed once it has been written.
const KEPT_BYTES: usize = 1 << 20;

pub struct LogFile {
    shards: Arc<Shards>,
    cores: Arc<[Waker]>,
    /// Held while the file is synced, and taken before `output`. The kernel reports a failure to
    /// one caller only, so none may succeed beside that one.
    syncing: Mutex<()>,
    /// Held while the file is written.
    output: Mutex<Output>,
    /// Never held while waiting for the disk.
    control: Mutex<Control>,
    wants_sync: Condvar,
    /// How far the log has reached the operating system, and the disk.
    written: AtomicU64,
    synced: AtomicU64,
    is_failing: AtomicBool,
    /// The size of all the files that a restart would read.
    total_bytes: AtomicU64,
}

#[derive(Default)]
struct Output {
    /// Without one, records are dropped.
    file: Option<Arc<File>>,
    file_len: u64,
    /// Records that have been taken from the log, and the offset of their start.
    unwritten: Vec<u8>,
    offset: u64,
}

#[derive(Default)]
struct Control {
    /// What follows this belongs in a file that is not yet open.
    switch: Option<LogOffset>,
    write_error: Option<String>,
    sync_error: Option<String>,
    /// The sync that failed was of an earlier file than the present one.
    has_left_broken_file: bool,
    is_sync_wanted: bool,
    has_thread: bool,
}

/// Whether a reply that depends on the log up to some offset may be sent.
pub enum Verdict {
    Stored,
    /// The core will be woken.
    Pending,
    /// The error to send instead.
    Failed(String),
}

impl LogFile {
    pub(super) fn new(shards: Arc<Shards>, cores: Arc<[Waker]>) -> Self {
        let (syncing, output, control, wants_sync, written, synced, is_failing, total_bytes) =
            Default::default();
        Self {
            shards,
            cores,
            syncing,
            output,
            control,
            wants_sync,
            written,
            synced,
            is_failing,
            total_bytes,
        }
    }

    /// Sets the log on its way as far as `offset`, and says where it is.
    pub fn store(&self, offset: LogOffset, policy: Fsync) -> Verdict {
        if self.written.load(SeqCst) < offset.0 && !self.is_failing.load(SeqCst) {
            let mut output = lock(&self.output);
            if output.offset < offset.0 {
                self.write(&mut output);
            }
        }
        let is_written = self.written.load(SeqCst) >= offset.0;
        if is_written && (policy != Fsync::Always || self.is_synced(offset)) {
            return Verdict::Stored;
        }
        if is_written && !std::mem::replace(&mut lock(&self.control).is_sync_wanted, true) {
            self.wants_sync.notify_one();
        }
        self.refusal().map_or(Verdict::Pending, Verdict::Failed)
    }

    pub fn is_synced(&self, offset: LogOffset) -> bool {
        self.synced.load(SeqCst) >= offset.0
    }

    pub fn total_bytes(&self) -> u64 {
        self.total_bytes.load(SeqCst)
    }

    pub fn unwritten_bytes(&self) -> u64 {
        self.shards.log.end().0.saturating_sub(self.written.load(SeqCst))
    }

    /// The error that writes get while the log cannot be stored.
    #[inline]
    pub fn refusal(&self) -> Option<String> {
        let control = self.is_failing.load(SeqCst).then(|| lock(&self.control))?;
        let cause = control.sync_error.as_ref().or(control.write_error.as_ref())?;
        Some(format!("MISCONF Errors writing to the AOF file: {cause}"))
    }

    /// Writes and syncs all that has been logged.
    pub fn flush(&self) -> io::Result<()> {
        let mut output = lock(&self.output);
        self.write(&mut output);
        // A retry may clear this error, too late for the sync.
        let unwritten = self.refusal();
        drop(output);
        self.sync();
        unwritten.or_else(|| self.refusal()).map_or(Ok(()), |cause| Err(io::Error::other(cause)))
    }

    pub(super) fn is_broken(&self) -> bool {
        lock(&self.control).sync_error.is_some()
    }

    /// Goes on with a file that has `len` bytes. Nothing is being logged yet.
    pub fn open(self: &Arc<Self>, file: File, len: u64, total_bytes: u64) -> io::Result<()> {
        let mut output = lock(&self.output);
        (output.file, output.file_len) = (Some(Arc::new(file)), len);
        self.total_bytes.store(total_bytes, SeqCst);
        self.start_thread()
    }

    /// Ends the present file at the present end of the log. Every shard is held, and `switch` or
    /// `abandon_switch` must follow, since later replies wait for that.
    pub(super) fn announce_switch(&self) {
        lock(&self.control).switch = Some(self.shards.log.cut());
    }

    /// If the new file `continues` the old one, that is whole on the disk before `create` runs.
    pub(super) fn switch(
        self: &Arc<Self>,
        continues: bool,
        create: impl FnOnce() -> io::Result<File>,
    ) -> io::Result<()> {
        self.start_thread()?;
        if continues {
            self.flush()?;
        }
        let file = create()?;
        let mut output = lock(&self.output);
        let mut control = lock(&self.control);
        let end = control.switch.ok_or(io::ErrorKind::Interrupted)?;
        control.has_left_broken_file = !continues && control.sync_error.is_some();
        drop(control);
        self.shards.log.take(&mut output.unwritten);
        let dropped = (end.0 - std::mem::replace(&mut output.offset, end.0)) as usize;
        output.unwritten.drain(..dropped);
        (output.file, output.file_len) = (Some(Arc::new(file)), 0);
        drop(output);
        self.abandon_switch();
        Ok(())
    }

    /// What was held back for a new file goes to the present one.
    pub(super) fn abandon_switch(&self) {
        lock(&self.control).switch = None;
        self.write(&mut lock(&self.output));
        self.wake_cores();
    }

    /// A new base of this size has taken the place of all files but the present one.
    pub(super) fn rebase(&self, base_bytes: u64) {
        let mut output = lock(&self.output);
        self.total_bytes.store(base_bytes + output.file_len, SeqCst);
        if std::mem::take(&mut lock(&self.control).has_left_broken_file) {
            self.report(|control| control.sync_error = None);
            self.write(&mut output);
        }
    }

    /// Follows the end of logging. What cannot be written is dropped, and no reply waits any more.
    pub(super) fn close(&self) {
        _ = self.flush();
        let (_syncing, mut output) = (lock(&self.syncing), lock(&self.output));
        output.file = None;
        self.report(|control| {
            *control = Control { has_thread: control.has_thread, ..Control::default() }
        });
        self.write(&mut output);
        self.synced.fetch_max(output.offset, SeqCst);
        self.wake_cores();
    }

    fn write(&self, output: &mut Output) {
        self.shards.log.take(&mut output.unwritten);
        // Read after the taking, so that no record after a switch is seen without it. The
        // switch may thus lie beyond what was taken.
        let (switch, had_error, is_broken) = {
            let control = lock(&self.control);
            (control.switch, control.write_error.is_some(), control.sync_error.is_some())
        };
        let room = switch.map_or(usize::MAX, |end| (end.0 - output.offset) as usize);
        let len = output.unwritten.len().min(room);
        if let Some(file) = &output.file {
            let mut lap = self.shards.spikes.start();
            let result = file.write_all_at(&output.unwritten[..len], output.file_len);
            self.shards.spikes.end(&mut lap, Cause::LogWrite);
            if let Err(error) = result {
                // If this fails too, a later write covers the same bytes, or a restart cuts them.
                _ = file.set_len(output.file_len);
                return self.report(|control| control.write_error = Some(describe(&error)));
            }
            output.file_len += len as u64;
            self.total_bytes.fetch_add(len as u64, SeqCst);
        }
        output.unwritten.drain(..len);
        output.unwritten.shrink_to(KEPT_BYTES);
        output.offset += len as u64;
        if !is_broken {
            self.written.store(output.offset, SeqCst);
        }
        if had_error {
            self.report(|control| control.write_error = None);
        }
    }

    fn sync(&self) {
        let _syncing = lock(&self.syncing);
        let (file, written) = {
            let output = lock(&self.output);
            (output.file.clone(), self.written.load(SeqCst))
        };
        if self.is_synced(LogOffset(written)) || self.is_broken() {
            return;
        }
        match file.map_or(Ok(()), |file| file.sync_data()) {
            Ok(()) => _ = self.synced.fetch_max(written, SeqCst),
            Err(error) => self.report(|control| control.sync_error = Some(describe(&error))),
        }
        self.wake_cores();
    }

    fn report(&self, change: impl FnOnce(&mut Control)) {
        let mut control = lock(&self.control);
        change(&mut control);
        let cause = control.sync_error.as_ref().or(control.write_error.as_ref());
        match (self.is_failing.swap(cause.is_some(), SeqCst), cause) {
            (false, Some(cause)) => {
                tracing::error!(
                    "Refusing writes, since the append-only file cannot be stored: {cause}"
                )
            }
            (true, None) => tracing::warn!("Accepting writes again"),
            _ => return,
        }
        self.wants_sync.notify_one();
        self.wake_cores();
    }

    fn start_thread(self: &Arc<Self>) -> io::Result<()> {
        let mut control = lock(&self.control);
        if !control.has_thread {
            let log = Arc::clone(self);
            helper::spawn("log-sync", move || log.keep_syncing())?;
            control.has_thread = true;
        }
        Ok(())
    }

    fn keep_syncing(&self) {
        let mut due = Instant::now() + SYNC_PERIOD;
        loop {
            let is_awaited = std::mem::take(&mut self.wait_until(due).is_sync_wanted);
            let mut is_wanted = is_awaited;
            let is_due = Instant::now() >= due;
            if is_due {
                due = Instant::now() + SYNC_PERIOD;
                is_wanted |= self.shards.copy_settings().appendfsync != Fsync::No;
            }
            if is_due || is_wanted || self.is_failing.load(SeqCst) {
                self.write(&mut lock(&self.output));
            }
            let mut lap = self.shards.spikes.start();
            if is_wanted {
                self.sync();
            }
            if is_awaited {
                self.shards.spikes.end(&mut lap, Cause::LogSync);
            }
        }
    }

    fn wait_until(&self, due: Instant) -> MutexGuard<'_, Control> {
        let (control, time) = (lock(&self.control), due.saturating_duration_since(Instant::now()));
        if control.is_sync_wanted {
            return control;
        }
        let time = if control.write_error.is_some() { time.min(RETRY_PERIOD) } else { time };
        self.wants_sync.wait_timeout(control, time).unwrap_or_else(|error| error.into_inner()).0
    }

    pub(super) fn wake_cores(&self) {
        self.cores.iter().for_each(Waker::wake_by_ref);
    }
}

/// The system's own words, without the error's number.
fn describe(error: &io::Error) -> String {
    let text = error.to_string();
    text.split(" (os error").next().unwrap_or_default().to_owned()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::shard_set::ShardId;
    use crate::config::Settings;
    use crate::keyspace::Keyspace;

    fn logging() -> (Arc<LogFile>, Keyspace) {
        let cores: Arc<[Waker]> = Arc::new([Waker::noop().clone()]);
        let shards = Arc::new(Shards::new(Settings::default(), &cores));
        let mut keyspace = Keyspace::new(Arc::clone(&shards), ShardId::new(0));
        assert!(keyspace.acquire(shards.all()));
        keyspace.set_logging(true);
        (Arc::new(LogFile::new(shards, cores)), keyspace)
    }

    fn append(keyspace: &mut Keyspace) -> LogOffset {
        keyspace.log(["DEL", "a"]);
        keyspace.commit_log();
        keyspace.shards().log.end()
    }

    #[test]
    fn a_switch_may_be_announced_between_taking_records_and_writing_them() {
        let (log, mut keyspace) = logging();
        log.open(tempfile::tempfile().unwrap(), 0, 0).unwrap();
        let taken = append(&mut keyspace);
        lock(&log.control).switch = Some(LogOffset(taken.0 + 20));
        assert!(matches!(log.store(taken, Fsync::No), Verdict::Stored));
        assert_eq!(log.total_bytes(), taken.0);
    }

    #[test]
    fn a_new_base_mends_a_failed_sync_only_if_it_replaces_that_file() {
        let (log, mut keyspace) = logging();
        log.announce_switch();
        // It takes writes, and cannot be synced.
        log.switch(false, || File::options().write(true).open("/dev/null")).unwrap();
        append(&mut keyspace);
        assert!(log.flush().is_err());
        log.rebase(0);
        assert!(log.is_broken());
        log.announce_switch();
        log.switch(false, tempfile::tempfile).unwrap();
        let end = append(&mut keyspace);
        assert!(matches!(log.store(end, Fsync::No), Verdict::Failed(_)));
        log.rebase(0);
        log.flush().unwrap();
        assert!(log.is_synced(end));
    }
}
