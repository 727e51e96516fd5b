//! Removing expired keys that no command meets.
//!
//! The cron looks at [`SAMPLE`] keys with deadlines in each database and removes those that have
//! expired. It looks again while more than a quarter had, so in the long run at most about a
//! quarter of such keys are dead weight. A sweep round the table gives the samples: hash order is
//! as good as random, and no key is passed over for long.

use super::Keyspace;
use super::place::Place;
use crate::base::clock::Budget;
use crate::base::ids::DatabaseId;

const SAMPLE: usize = 20;

impl Keyspace {
    /// Switches the held shards' expiry crons on or off. Reads still expire keys.
    pub fn set_active_expiry(&mut self, is_on: bool) {
        self.held.iter_mut().for_each(|shard| shard.is_expiring = is_on);
    }

    pub(super) fn expire_some(&mut self, held_index: usize, budget: &Budget) -> bool {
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
