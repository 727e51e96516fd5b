//! One core's running totals. Only that core adds to them, and any core may read or reset them.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

#[derive(Default)]
#[repr(align(128))]
pub struct Counters {
    /// Commands of this core's clients that ran here, on its own shard or on none.
    pub local_commands: Counter,
    /// Commands that other cores forwarded to this core's shard.
    pub forwarded_commands: Counter,
    /// Commands of this core's clients that ran here under other shards' latches.
    pub spanning_commands: Counter,
    /// `Server::count_error` adds to it.
    pub error_replies: Counter,
    pub connections: Counter,
    pub evicted_clients: Counter,
    pub rejected_connections: Counter,
    pub input_bytes: Counter,
    pub output_bytes: Counter,
    /// The part of that which is for replicas.
    pub replicated_bytes: Counter,
    pub input_limit_disconnections: Counter,
    pub output_limit_disconnections: Counter,
}

#[derive(Default)]
pub struct Counter {
    total: AtomicU64,
    at_reset: AtomicU64,
}

impl Counters {
    pub fn commands(&self) -> u64 {
        self.local_commands.get() + self.forwarded_commands.get() + self.spanning_commands.get()
    }

    pub fn reset(&self) {
        let all = [
            &self.local_commands,
            &self.forwarded_commands,
            &self.spanning_commands,
            &self.error_replies,
            &self.connections,
            &self.evicted_clients,
            &self.rejected_connections,
            &self.input_bytes,
            &self.output_bytes,
            &self.replicated_bytes,
            &self.input_limit_disconnections,
            &self.output_limit_disconnections,
        ];
        all.into_iter().for_each(Counter::reset);
    }
}

impl Counter {
    /// With one writer, this needs no locked instruction.
    #[inline]
    pub fn add(&self, amount: usize) {
        self.total.store(self.total.load(Relaxed) + amount as u64, Relaxed);
    }

    pub fn get(&self) -> u64 {
        self.total.load(Relaxed).saturating_sub(self.at_reset.load(Relaxed))
    }

    /// Whatever resets there have been.
    pub fn since_start(&self) -> u64 {
        self.total.load(Relaxed)
    }

    pub(super) fn reset(&self) {
        self.at_reset.store(self.total.load(Relaxed), Relaxed);
    }
}
