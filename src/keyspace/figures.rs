//! A shard's figures as a monitoring system wants them: its counts never go back.

use super::shard::{Database, Shard, Stats};

#[derive(Clone, Copy, Default)]
pub struct Figures {
    pub keys: usize,
    pub keys_with_deadlines: usize,
    pub bytes: usize,
    /// Since the start, whatever CONFIG RESETSTAT has done.
    pub stats: Stats,
}

impl Shard {
    pub fn figures(&self) -> Figures {
        Figures {
            keys: self.keys,
            keys_with_deadlines: self.databases.iter().map(Database::keys_with_deadlines).sum(),
            bytes: self.bytes,
            stats: self.stats_since_start(),
        }
    }

    pub(super) fn reset_stats(&mut self) {
        self.stats_at_reset = self.stats_since_start();
        self.stats = Stats { changes: self.stats.changes, ..Stats::default() };
    }

    fn stats_since_start(&self) -> Stats {
        let (earlier, recent) = (&self.stats_at_reset, &self.stats);
        Stats {
            hits: earlier.hits + recent.hits,
            misses: earlier.misses + recent.misses,
            expired: earlier.expired + recent.expired,
            evicted: earlier.evicted + recent.evicted,
            ..*recent
        }
    }
}
