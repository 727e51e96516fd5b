//! A shard's background work, of which expiry is the chief part.
//!
//! The cron looks at [`SAMPLE`] keys with deadlines in each database and removes those that have
//! expired. It looks again while more than a quarter had, so in the long run at most about a
//! quarter of such keys are dead weight. A sweep round the table gives the samples: hash order is
//! as good as random, and no key is passed over for long.

use super::Keyspace;
use super::place::Place;
use crate::base::clock::Budget;
use crate::base::ids::DatabaseId;
use crate::base::spikes::Cause;

const SAMPLE: usize = 20;

impl Keyspace {
    /// Does one slice of expiry, eviction, freeing, snapshot and compaction on the core's own shard,
    /// which is held. Says whether work is left.
    pub fn tend(&mut self) -> bool {
        let home = usize::from(self.held_index[self.home.index()]);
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
            let shard = &self.held[usize::from(self.held_index[self.home.index()])];
            let may_evict = shard.eviction_debt > 0 && self.scene.pause.is_none();
            shard.debris_len() > 0 || may_evict || shard.capture.is_some()
        }
    }

    /// Switches the held shards' expiry crons on or off. Reads still expire keys.
    pub fn set_active_expiry(&mut self, is_on: bool) {
        self.held.iter_mut().for_each(|shard| shard.is_expiring = is_on);
    }

    fn expire_some(&mut self, held_index: usize, budget: &Budget) -> bool {
        let count = self.held[held_index].databases.len();
        for _ in 0..count {
            let shard = &mut self.held[held_index];
            let database = DatabaseId(shard.expiry_turn as u16);
            shard.expiry_turn = (shard.expiry_turn + 1) % count;
            let mut place = self.place(held_index, database);
            while place.expire_sample() {
                if budget.is_spent() {
                    return true;
                }
            }
        }
        false
    }
}

impl Place<'_> {
    /// Says whether more than a quarter of the sample had expired.
    fn expire_sample(&mut self) -> bool {
        let (sample, now) = (self.table().marked_len().min(SAMPLE), self.scene.now);
        let mut sweep = self.shard.databases[self.database.index()].sweep;
        let (mut expired, mut ttl_sum) = (0, 0i128);
        for _ in 0..sample {
            let Some(position) = self.table().next_marked(sweep) else { break };
            self.table().prefetch_after(position);
            let entry = self.table().at(position);
            if entry.has_expired(now) {
                self.expire(position);
                (sweep, expired) = (position, expired + 1);
            } else {
                ttl_sum += entry.deadline().map_or(0, |deadline| i128::from(deadline.0 - now.0));
                sweep = position.following();
            }
        }
        let database = &mut self.shard.databases[self.database.index()];
        database.sweep = sweep;
        let mean = ttl_sum.checked_div((sample - expired) as i128).map(|mean| mean as i64);
        database.average_ttl = match (database.average_ttl, mean) {
            _ if database.table.marked_len() == 0 => 0,
            (old, None) => old,
            (0, Some(mean)) => mean,
            (old, Some(mean)) => old + (mean - old) / 8,
        };
        expired * 4 > sample
    }
}
