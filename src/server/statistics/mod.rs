//! What the server remembers of the commands that it has run. Reading it takes no latch.

mod calls;
mod errors;
mod histogram;
mod slow_log;

pub use self::calls::{CallRecord, CallTable, CommandTotals, MAX_COMMAND_ROWS};
pub use self::errors::ErrorCounts;
pub use self::histogram::Histogram;
pub use self::slow_log::{SlowCall, SlowLog};
use super::Server;
use crate::base::lock::lock;

/// What does not lie with one core.
#[derive(Default)]
pub(super) struct Statistics {
    calls_at_reset: std::sync::Mutex<calls::Sums>,
    other_errors: errors::OtherErrors,
}

impl Server {
    /// Starts all counts again from zero. The slow log and the latency monitor have their own resets.
    pub fn reset_counts(&self) {
        for core in self.cores() {
            core.counters.reset();
            core.errors.reset();
        }
        lock(&self.statistics.other_errors).clear();
        self.reset_calls();
        self.replication.reset_counts();
        let mut status = self.storage.status();
        (status.saves.count, status.rewrites.count) = (0, 0);
    }
}
