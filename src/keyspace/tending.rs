//! A shard's background work, of which its own core does a slice at a time.

use super::Keyspace;
use crate::base::clock::Budget;
use crate::base::spikes::Cause;

impl Keyspace {
    /// Does one slice of expiry, eviction, freeing, snapshot and compaction on the core's own shard,
    /// which is held. Says whether work is left.
    pub fn tend(&mut self) -> bool {
        let home = self.held_index_of_shard(self.home);
        let (budget, mut lap) = (Budget::slice(), self.shards.spikes.start());
        let is_live = !self.is_replaying() && self.scene.pause.is_none();
        let is_expiring = is_live
            && self.held[home].is_expiring
            && if self.is_replica() {
                self.expire_own(home)
            } else {
                self.expire_some(home, &budget)
            };
        self.shards.spikes.end(&mut lap, Cause::Expiry);
        let is_evicting = is_live && self.evict_excess(&budget);
        self.shards.spikes.end(&mut lap, Cause::Eviction);
        let shard = &mut *self.held[home];
        self.shards.changes[shard.id.index()].set(shard.stats.changes as usize);
        let is_freeing = shard.free_debris(&budget);
        self.shards.spikes.end(&mut lap, Cause::Freeing);
        let is_walking = shard.walk(&budget);
        self.shards.spikes.end(&mut lap, Cause::Snapshot);
        let is_compacting = self.compact(home, &budget);
        self.shards.spikes.end(&mut lap, Cause::Compaction);
        is_freeing | is_walking | is_expiring | is_evicting | is_compacting | self.trim_readers()
    }

    /// Whether the core's own shard, if held, has work that should not wait for the next tick.
    pub fn needs_tending(&self) -> bool {
        self.held_set.contains(self.home) && {
            let shard = &self.held[self.held_index_of_shard(self.home)];
            let may_evict = shard.eviction_debt > 0 && self.scene.pause.is_none();
            shard.debris_len() > 0 || may_evict || shard.capture.is_some()
        }
    }
}
