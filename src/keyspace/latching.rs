//! Taking and letting go of shards.
//!
//! Latches are waited for in ascending order, and a core has one acquisition under way at a time,
//! so there is no deadlock.

use super::Keyspace;
use super::latch::{Guard, Ticket};
use super::shard::Shard;
use crate::base::shard_set::{ShardId, ShardSet};
use crate::base::ticks::Ticks;

/// How long a core spins for a latch. A latch is handed to the next in its queue, and if that core
/// has gone to sleep, all behind it wait for its waking too. So it spins for about as long as a
/// batch takes, unless it may be keeping the holder from a CPU.
const SPIN_NANOS: u64 = 50_000;
const CROWDED_SPIN_NANOS: u64 = 2_000;

impl Keyspace {
    /// Goes on latching `wanted`, and says whether all are held. If not, the core's waker is woken
    /// at its turn, and it must call again with the same set.
    pub fn acquire(&mut self, wanted: ShardSet) -> bool {
        for shard in wanted.iter() {
            if self.held_set.contains(shard) {
                continue;
            }
            let ticket = self.awaited.take().unwrap_or_else(|| {
                let ticket = self.shards.latches[shard.index()].enqueue(self.home);
                if !ticket.is_due() {
                    spin(
                        &ticket,
                        if self.shards.is_crowded { CROWDED_SPIN_NANOS } else { SPIN_NANOS },
                    );
                }
                ticket
            });
            match ticket.redeem() {
                Ok(guard) => self.hold(guard),
                Err(ticket) => {
                    self.awaited = Some(ticket);
                    return false;
                }
            }
        }
        self.refresh();
        self.open_allowance();
        true
    }

    pub fn release(&mut self) {
        debug_assert!(self.awaited.is_none() && !self.has_aftermath());
        self.commit_log();
        self.publish_forgotten_keys();
        self.publish();
        self.set_no_touch(false);
        self.hints.clear();
        self.donors.clear();
        self.held.clear();
        self.held_set = ShardSet::default();
    }

    #[inline]
    pub fn held(&self) -> ShardSet {
        self.held_set
    }

    pub fn holds_all(&self) -> bool {
        self.held.len() == self.shards.count()
    }

    /// Adds a shard that happens to be free.
    pub(super) fn borrow_shard(&mut self, shard: ShardId) {
        if let Some(guard) = self.shards.latches[shard.index()].try_take() {
            self.hold(guard);
        }
    }

    fn hold(&mut self, guard: Guard<Shard>) {
        self.held_index[guard.id.index()] = self.held.len() as u8;
        self.held_set.insert(guard.id);
        self.held.push(guard);
    }
}

fn spin(ticket: &Ticket<Shard>, nanos: u64) {
    let start = Ticks::now();
    while !ticket.is_due() && Ticks::now().nanos_since(start) < nanos {
        std::hint::spin_loop();
    }
}
