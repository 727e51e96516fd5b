//! The steps of a shutdown.
//!
//! A server with replicas first pauses writes, and lets them catch up.
//!
//! With nothing to save, the server simply stops. Otherwise the cores first *settle*: they read no
//! more, and finish what they have read. Then the data is saved, and only if that works does the
//! server stop; if not, it goes on as before with all its clients.

use std::sync::Mutex;
use std::sync::atomic::{AtomicU8, AtomicU64, Ordering::SeqCst};
use std::time::Instant;

use super::Server;
use crate::base::limits::SHUTDOWN_GRACE;
use crate::base::lock::lock;
use crate::config::{Settings, ShutdownOptions};
use crate::keyspace::Keyspace;

const RUNNING: u8 = 0;
const SETTLING: u8 = 1;
const SAVING: u8 = 2;
const STOPPING: u8 = 3;
const AWAITING_REPLICAS: u8 = 4;

#[derive(Default)]
pub struct Shutdown {
    phase: AtomicU8,
    request: Mutex<Option<(ShutdownOptions, Instant)>>,
    failures: AtomicU64,
}

impl Server {
    pub fn request_shutdown(&self, options: ShutdownOptions) {
        let (settings, is_loading) = (self.shards.copy_settings(), self.storage.loading.is_on());
        self.shutdown.record(options, !settings.save.is_empty(), is_loading);
        // Writes cannot be paused while a script holds the latches.
        let may_wait =
            !options.is_hurried && settings.shutdown_timeout > 0 && self.busy_reply().is_none();
        if may_wait && self.has_replicas() && self.shutdown.advance(RUNNING, AWAITING_REPLICAS) {
            tracing::info!("Waiting for replicas before shutting down");
            self.post_replication_errand();
        } else if !(may_wait && self.is_awaiting_replicas()) {
            self.proceed_with_shutdown();
        }
    }

    pub fn is_awaiting_replicas(&self) -> bool {
        self.shutdown.phase.load(SeqCst) == AWAITING_REPLICAS
    }

    /// Says whether there was a shutdown that had done no more than wait for replicas.
    pub fn abort_shutdown(&self) -> bool {
        let was_waiting = self.shutdown.advance(AWAITING_REPLICAS, RUNNING);
        if was_waiting {
            tracing::info!("The shutdown has been aborted");
            self.shutdown.failures.fetch_add(1, SeqCst);
            self.post_replication_errand();
            self.wake_all();
        }
        was_waiting
    }

    pub(super) fn proceed_with_shutdown(&self) {
        let (settings, is_loading) = (self.shards.copy_settings(), self.storage.loading.is_on());
        let (options, saves) = (self.shutdown.options(), self.saves_at_shutdown());
        lock(&self.shutdown.request).iter_mut().for_each(|(_, since)| *since = Instant::now());
        if !saves && (options.is_forced || is_loading || !self.lacks_log_base(&settings)) {
            return self.stop();
        }
        self.cores().iter().for_each(|core| core.is_settled.store(false, SeqCst));
        _ = self.shutdown.advance(RUNNING, SETTLING)
            || self.shutdown.advance(AWAITING_REPLICAS, SETTLING);
        self.wake_all();
    }

    #[inline]
    pub fn is_settling(&self) -> bool {
        matches!(self.shutdown.phase.load(SeqCst), SETTLING | SAVING)
    }

    #[inline]
    pub fn is_stopping(&self) -> bool {
        self.shutdown.phase.load(SeqCst) == STOPPING
    }

    /// Whether the shutdown that was last asked for leaves a snapshot.
    pub fn saves_at_shutdown(&self) -> bool {
        self.shutdown.options().saves == Some(true)
    }

    pub fn failed_shutdowns(&self) -> u64 {
        self.shutdown.failures.load(SeqCst)
    }

    /// Says, once, that the time has come for `finish_shutdown`.
    pub fn claim_final_save(&self, settings: &Settings) -> bool {
        let Some((options, since)) = *lock(&self.shutdown.request) else { return false };
        let has_settled = self.cores().iter().all(|core| core.is_settled.load(SeqCst));
        let awaits_base = !options.is_forced
            && self.lacks_log_base(settings)
            && (self.storage.status().task.is_some() || self.storage.has_due_work(settings));
        (has_settled || since.elapsed() > SHUTDOWN_GRACE)
            && !awaits_base
            && self.shutdown.advance(SETTLING, SAVING)
    }

    /// Every shard is held.
    pub fn finish_shutdown(&self, keyspace: &mut Keyspace) {
        // A master's snapshot may have begun to load since the shutdown was asked for.
        if self.storage.loading.is_on() {
            return self.stop();
        }
        let lacks_base = self.lacks_log_base(keyspace.settings());
        if lacks_base {
            tracing::error!("The append-only file could not be written");
        }
        let is_saved = !self.saves_at_shutdown() || self.storage.save_now(keyspace).is_ok();
        if is_saved && !lacks_base || self.shutdown.options().is_forced {
            self.stop();
        } else if self.shutdown.advance(SAVING, RUNNING) {
            tracing::error!("Not shutting down, since data would be lost. SHUTDOWN FORCE does");
            self.shutdown.failures.fetch_add(1, SeqCst);
            self.wake_all();
        }
    }

    /// Asks every core to finish what it has received and stop.
    pub fn stop(&self) {
        self.clients.close();
        self.shutdown.phase.store(STOPPING, SeqCst);
        self.cut_link();
        self.wake_all();
    }

    /// Follows the end of the cores. Input that they had not settled may have changed the data.
    pub fn close_files(&self, keyspace: &mut Keyspace) -> std::io::Result<()> {
        let has_changes = self.storage.status().saved_changes != keyspace.total_changes();
        let saves = has_changes && self.saves_at_shutdown() && !self.storage.loading.is_on();
        let saved = if saves { self.storage.save_now(keyspace) } else { Ok(()) };
        let result = self.storage.close().and(saved);
        if self.shutdown.options().is_forced { Ok(()) } else { result }
    }

    fn lacks_log_base(&self, settings: &Settings) -> bool {
        self.storage.status().lacks_log_base(settings)
    }
}

impl Shutdown {
    /// A request that does not say whether to save, such as a signal, keeps the choice of the
    /// shutdown under way. A stop without a save may have cut a script short, so it stays one.
    fn record(&self, options: ShutdownOptions, has_save_rules: bool, is_loading: bool) {
        let (mut request, phase) = (lock(&self.request), self.phase.load(SeqCst));
        let earlier = request.filter(|_| phase != RUNNING).and_then(|(earlier, _)| earlier.saves);
        let may_save = !is_loading && (phase != STOPPING || earlier == Some(true));
        let saves = may_save && options.saves.or(earlier).unwrap_or(has_save_rules);
        *request = Some((ShutdownOptions { saves: Some(saves), ..options }, Instant::now()));
    }

    fn options(&self) -> ShutdownOptions {
        lock(&self.request).map(|(options, _)| options).unwrap_or_default()
    }

    fn advance(&self, from: u8, to: u8) -> bool {
        self.phase.compare_exchange(from, to, SeqCst, SeqCst).is_ok()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_signal_keeps_the_choice_of_the_shutdown_under_way() {
        for (saves, phase) in [(true, SETTLING), (false, STOPPING)] {
            let (shutdown, signal) = (Shutdown::default(), ShutdownOptions::default());
            shutdown.record(ShutdownOptions { saves: Some(saves), ..signal }, !saves, false);
            shutdown.advance(RUNNING, phase);
            shutdown.record(signal, !saves, false);
            assert_eq!(shutdown.options().saves, Some(saves));
            shutdown.advance(phase, RUNNING);
            shutdown.record(signal, !saves, false);
            assert_eq!(shutdown.options().saves, Some(!saves));
        }
    }
}
