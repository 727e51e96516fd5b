//! The server's files: the snapshot, and the append-only log with its base and manifest.
//!
//! A snapshot's way:
//!
//! 1. A command asks for it, or `schedule` finds it due. Either way a core holds every latch.
//! 2. `background` cuts it, and starts the one thread that writes it.
//! 3. The shards walk their keys (`keyspace::capture`) and send copies (`keyspace::snapshot`).
//! 4. On that thread `cut` encodes them, for `save`, for `rewrite` or for replicas.
//!
//! The way back is `startup`, which chooses the files, and `load`, which reads them.

mod background;
mod claim;
mod cluster_file;
mod cut;
mod draft;
mod folder;
mod load;
mod loading;
mod log_file;
mod place;
mod rewrite;
mod save;
mod schedule;
mod spool;
mod startup;
mod status;

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex, MutexGuard};
use std::task::Waker;

pub use self::background::{Omissions, Sink};
use self::claim::Claims;
pub use self::cluster_file::ClusterFile;
pub use self::draft::scratch_file;
pub use self::load::{Chunk, Contents, Destination, Source};
pub use self::loading::Loading;
use self::log_file::LogFile;
pub use self::log_file::Verdict;
pub use self::place::PlaceFields;
pub use self::spool::Spool;
pub use self::status::{LogState, Status, Work};
use crate::base::lock::lock;
use crate::config::Settings;
use crate::keyspace::Shards;
use crate::script::Scripts;

const SAVE_REFUSAL: &str = "MISCONF Redis is configured to save RDB snapshots, but it's currently \
    unable to persist to disk. Commands that may modify the data set are disabled, because this \
    instance is configured to report errors during writes if RDB snapshotting fails \
    (stop-writes-on-bgsave-error option). Please check the Redis logs for details about the RDB \
    error.";

pub struct Storage {
    pub log: Arc<LogFile>,
    pub loading: Loading,
    shards: Arc<Shards>,
    /// A snapshot holds their libraries.
    scripts: Arc<Scripts>,
    status: Mutex<Status>,
    /// Held while background work puts its files in place, and to cancel it.
    commit: Mutex<()>,
    claims: Claims,
    /// `status.saves.failures > 0`, which every round asks and so must not take a lock for.
    has_failed_save: AtomicBool,
}

impl Storage {
    pub fn new(shards: Arc<Shards>, scripts: Arc<Scripts>, cores: Arc<[Waker]>) -> Arc<Self> {
        Arc::new(Self {
            log: Arc::new(LogFile::new(Arc::clone(&shards), cores)),
            loading: Loading::default(),
            shards,
            scripts,
            status: Mutex::new(Status::new()),
            commit: Mutex::default(),
            claims: Claims::default(),
            has_failed_save: false.into(),
        })
    }

    pub fn status(&self) -> MutexGuard<'_, Status> {
        lock(&self.status)
    }

    /// The error that writes get while they could not be stored.
    #[inline]
    pub fn write_refusal(&self, settings: &Settings) -> Option<String> {
        if self.has_failed_save.load(SeqCst) && stops_writes(settings) {
            return Some(SAVE_REFUSAL.into());
        }
        self.log.refusal()
    }
}

fn stops_writes(settings: &Settings) -> bool {
    settings.stop_writes_on_bgsave_error && !settings.save.is_empty()
}
