//! Taking and letting go of shards.
//!
//! Latches are waited for in ascending order, and a core has one acquisition under way at a time,
//! so there is no deadlock.

use super::Keyspace;
use super::latch::Guard;
use super::shard::Shard;
use crate::base::shard_set::{ShardId, ShardSet};

/// About two microseconds of spinning, which is less than sleeping and waking cost.
const SPINS: usize = 100;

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
                (0..SPINS).take_while(|_| !ticket.is_due()).for_each(|_| std::hint::spin_loop());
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
