//! Choosing a victim among the held shards.
//!
//! LRU, LFU and TTL are approximate. Each eviction samples `maxmemory-samples` keys of each
//! database into the shard's pool of the best candidates seen so far, and takes the pool's best.
//! Scores do not drift with time, so pools of different shards and ages can be compared.

use smallvec::SmallVec;

use super::databases::choose_weighted;
use super::entry::Entry;
use super::shard::Database;
use super::{Keyspace, Scene};
use crate::base::ids::DatabaseId;
use crate::collections::table::{Element, Position};
use crate::config::EvictionPolicy::{self, *};

/// How often a choice is made again because it fell on a key that should be spared.
const TRIES: usize = 64;

/// Candidates in ascending order of score, at most `eviction-pool-size` of them.
#[derive(Default)]
pub struct Pool(Vec<Candidate>);

struct Candidate {
    score: i64,
    database: DatabaseId,
    key: SmallVec<[u8; 32]>,
}

struct Victim {
    held_index: usize,
    database: DatabaseId,
    position: Position,
}

impl Keyspace {
    /// Evicts one key, if possible none of `spared`. Says whether there was one to evict.
    pub(super) fn evict_one(&mut self, policy: EvictionPolicy, spared: &[&[u8]]) -> bool {
        for tries_left in (0..TRIES).rev() {
            let victim = match policy {
                NoEviction => None,
                SimpleFirst if tries_left == TRIES - 1 => self.random_victim(policy),
                SimpleFirst => self.random_victim(AllKeysRandom),
                AllKeysRandom | VolatileRandom => self.random_victim(policy),
                _ => self.best_victim(policy, if tries_left > 0 { spared } else { &[] }),
            };
            let Some(Victim { held_index, database, position }) = victim else {
                if self.evictable(policy) == 0 {
                    return false;
                }
                continue;
            };
            let mut place = self.place(held_index, database);
            if tries_left == 0 || !spared.contains(&place.table().at(position).key()) {
                place.evict(position);
                self.allowance.count_victim(self.held[held_index].id);
                return true;
            }
        }
        false
    }

    /// How many keys of the held shards the policy may evict.
    pub(super) fn evictable(&self, policy: EvictionPolicy) -> usize {
        let databases = self.held.iter().flat_map(|shard| &shard.databases);
        databases.map(|database| database.evictable(policy)).sum()
    }

    fn random_victim(&self, policy: EvictionPolicy) -> Option<Victim> {
        let sizes = self.held.iter().enumerate().flat_map(|(held_index, shard)| {
            let databases = shard.databases.iter().enumerate();
            databases
                .map(move |(index, database)| ((held_index, index), database.evictable(policy)))
        });
        let (held_index, index) = choose_weighted(sizes)?;
        let position = self.held[held_index].databases[index].sample(policy)?;
        Some(Victim { held_index, database: DatabaseId(index as u16), position })
    }

    fn best_victim(&mut self, policy: EvictionPolicy, spared: &[&[u8]]) -> Option<Victim> {
        // Besides the winner's pool, one more gets fresh samples, so that none stays poor for ever.
        let lucky = fastrand::usize(..self.held.len());
        for index in 0..self.held.len() {
            if self.held.len() > 1 && (index == lucky || self.held[index].pool.0.is_empty()) {
                self.refill_pool(index, policy, spared);
            }
        }
        let best_score = |&index: &usize| self.held[index].pool.0.last().map(|best| best.score);
        let held_index = (0..self.held.len()).max_by_key(best_score)?;
        self.refill_pool(held_index, policy, spared);
        let shard = &mut *self.held[held_index];
        while let Some(Candidate { score, database, key }) = shard.pool.0.pop() {
            let table = &shard.databases[database.index()].table;
            // A candidate may since have gone, been used, or lost its deadline.
            if let Some(position) = table.find(&key)
                && self.scene.score(policy, table.at(position)) >= Some(score)
            {
                return Some(Victim { held_index, database, position });
            }
        }
        None
    }

    fn refill_pool(&mut self, held_index: usize, policy: EvictionPolicy, spared: &[&[u8]]) {
        let (shard, settings) = (&mut *self.held[held_index], &self.scene.settings);
        for (index, database) in shard.databases.iter().enumerate() {
            if database.evictable(policy) == 0 {
                continue;
            }
            let table = &database.table;
            let samples: SmallVec<[&Entry; 16]> = if table.len() <= settings.maxmemory_samples {
                table.iter().collect()
            } else {
                let positions =
                    (0..settings.maxmemory_samples).filter_map(|_| database.sample(policy));
                positions
                    .map(|position| table.at(position))
                    .inspect(|entry| entry.prefetch())
                    .collect()
            };
            for entry in samples.into_iter().filter(|entry| !spared.contains(&entry.key())) {
                if let Some(score) = self.scene.score(policy, entry) {
                    let database = DatabaseId(index as u16);
                    shard.pool.offer(score, database, entry.key(), settings.eviction_pool_size);
                }
            }
        }
    }
}

impl Pool {
    pub fn clear(&mut self) {
        self.0.clear();
    }

    fn offer(&mut self, score: i64, database: DatabaseId, key: &[u8], capacity: usize) {
        let index = self.0.partition_point(|candidate| candidate.score < score);
        let is_full = self.0.len() >= capacity;
        let mut equals = self.0[index..].iter().take_while(|candidate| candidate.score == score);
        if is_full && index == 0 || equals.any(|old| old.database == database && *old.key == *key) {
            return;
        }
        self.0.insert(index, Candidate { score, database, key: SmallVec::from_slice(key) });
        if is_full {
            self.0.remove(0);
        }
    }
}

impl Scene {
    /// The higher, the better a victim. `None` if the policy may not evict the entry.
    fn score(&self, policy: EvictionPolicy, entry: &Entry) -> Option<i64> {
        match policy {
            VolatileLru | VolatileLfu if entry.deadline().is_none() => None,
            VolatileTtl => entry.deadline().map(|deadline| deadline.0.saturating_neg()),
            AllKeysLfu | VolatileLfu => Some(-i64::from(self.clock.frequency(entry.access()))),
            _ => Some(-self.clock.last_use(entry.access(), self.now)),
        }
    }
}

impl Database {
    fn evictable(&self, policy: EvictionPolicy) -> usize {
        match policy {
            NoEviction => 0,
            _ if is_volatile(policy) => self.table.marked_len(),
            _ => self.table.len(),
        }
    }

    fn sample(&self, policy: EvictionPolicy) -> Option<Position> {
        match policy {
            AllKeysRandom => self.table.random(),
            _ if is_volatile(policy) => self.table.arbitrary_marked(),
            _ => self.table.arbitrary(),
        }
    }
}

pub(super) fn is_volatile(policy: EvictionPolicy) -> bool {
    matches!(policy, VolatileLru | VolatileLfu | VolatileRandom | VolatileTtl)
}
