//! Keeps the whole server within `maxmemory` and `keys-limit`, from one shard's point of view.
//!
//! A shard evicts its own keys to make room for its own writes. That alone would be unfair when
//! shards are uneven, so two things widen the choice. A shard with much less than its share does
//! not evict alone: its write is sent back to run under every latch. And a shard that is evicting
//! now and then borrows another whose latch is free, and goes on borrowing it for as long as most
//! of the best victims are found there.
//!
//! Memory is approximate: a shard knows the others' as they last published it, which is whenever
//! theirs has drifted by a small part of the budget. The count of keys is exact: a write reserves
//! its new keys in one shared figure, and evicts what it could not reserve before any latch goes.

use std::sync::atomic::Ordering::Relaxed;

use super::Keyspace;
use super::databases::choose_weighted;
use super::eviction::is_volatile;
use crate::base::clock::Budget;
use crate::base::shard_set::ShardId;
use crate::config::EvictionPolicy::{self, NoEviction, SimpleFirst};

/// All shards together are at most this part of `maxmemory` ahead of what they have published.
const DRIFT_DIVISOR: usize = 128;
/// A write that passes `maxmemory` by this part of it is followed by eviction at once.
const OVERSHOOT_DIVISOR: usize = 32;
/// An evicting shard borrows another in one batch out of this many.
const BORROW_PERIOD: usize = 4;
/// With fewer keys to choose from, a shard does not evict alone for `keys-limit`.
const MIN_LOCAL_CHOICE: usize = 64;
/// Evictions between looks at the clock.
const EVICTION_STRIDE: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Admission {
    Granted,
    /// It can be decided only under every latch.
    Widen,
    Refused(Limit),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Limit {
    Memory,
    Keys,
}

/// What a core knows of the limits during one hold of its latches.
#[derive(Default)]
pub struct Allowance {
    /// The memory of the shards that are not held.
    foreign_bytes: usize,
    /// Once eviction has used up its time, memory is only kept from growing past this.
    tolerated_bytes: usize,
    reserved_keys: usize,
    has_admitted: bool,
    has_evicted: bool,
    /// The shard to borrow for evicting, and how many victims came from it and from others.
    lender: Option<ShardId>,
    lent_victims: usize,
    own_victims: usize,
}

impl Allowance {
    pub fn count_victim(&mut self, shard: ShardId) {
        let is_lent = self.lender == Some(shard);
        *(if is_lent { &mut self.lent_victims } else { &mut self.own_victims }) += 1;
    }
}

impl Keyspace {
    #[inline]
    pub fn has_limits(&self) -> bool {
        self.scene.settings.maxmemory | self.scene.settings.keys_limit != 0 && !self.is_replica()
    }

    /// A replica holds whatever its master does.
    #[inline]
    pub fn limits_keys(&self) -> bool {
        self.scene.settings.keys_limit != 0 && !self.is_replica()
    }

    /// Makes room before a command that may use more memory.
    pub fn admit_memory(&mut self) -> Admission {
        let settings = &self.scene.settings;
        let (limit, ratio) = (settings.maxmemory, settings.eviction_ratio);
        let policy = settings.maxmemory_policy.unwrap_or(NoEviction);
        if limit == 0 || self.is_replica() || self.scene.pause.is_some() && policy != NoEviction {
            return Admission::Granted;
        }
        self.allowance.has_admitted = true;
        let drift = self.held.iter().map(|shard| shard.bytes.abs_diff(shard.published_bytes));
        if drift.sum::<usize>() > limit / DRIFT_DIVISOR / self.shards.count() {
            self.publish();
            self.read_foreign_bytes();
        }
        if self.used_bytes() <= limit.max(self.allowance.tolerated_bytes) {
            return Admission::Granted;
        }
        if policy == NoEviction {
            return Admission::Refused(Limit::Memory);
        }
        let has_share = self.has_fair_share(self.held_bytes(), self.used_bytes());
        if !self.holds_all() && (ratio > 0.0 || !has_share) {
            return Admission::Widen;
        }
        self.evict_by_ratio(policy, &[]);
        match self.evict_memory(policy, &Budget::slice()) {
            true => Admission::Granted,
            false if self.holds_all() => Admission::Refused(Limit::Memory),
            false => Admission::Widen,
        }
    }

    /// Comes before a command that may add `new_keys`. If granted, `settle_keys` comes after it.
    pub fn admit_keys(&mut self, new_keys: usize) -> Admission {
        self.publish();
        self.allowance.reserved_keys = self.reserve_keys(new_keys);
        let short = new_keys - self.allowance.reserved_keys;
        if short == 0 {
            return Admission::Granted;
        }
        let policy = self.key_policy();
        let evictable = self.evictable(policy);
        let can_evict = if self.holds_all() {
            evictable >= short || policy != NoEviction && !is_volatile(policy)
        } else {
            self.scene.settings.eviction_ratio == 0.0
                && evictable >= short + MIN_LOCAL_CHOICE
                && self.has_fair_share(self.held_keys(), self.shards.keys.get())
        };
        if can_evict {
            return Admission::Granted;
        }
        self.shards.keys.adjust(0, std::mem::take(&mut self.allowance.reserved_keys));
        if self.holds_all() { Admission::Refused(Limit::Keys) } else { Admission::Widen }
    }

    /// Says whether a key may be added on top of those that the running command was granted.
    pub fn admit_extra_key(&mut self) -> bool {
        let reserved = self.reserve_keys(1);
        self.allowance.reserved_keys += reserved;
        reserved == 1 || self.evictable(self.key_policy()) > 0
    }

    /// Evicts as many keys as the command added beyond the limit, sparing its own if it can.
    pub fn settle_keys(&mut self, spared: &[&[u8]]) {
        let published: usize = self.held.iter().map(|shard| shard.published_keys).sum();
        let unreserved = self.held_keys().saturating_sub(published + self.allowance.reserved_keys);
        self.allowance.reserved_keys += self.reserve_keys(unreserved);
        let excess = self.held_keys().saturating_sub(published + self.allowance.reserved_keys);
        if excess > 0 {
            self.begin_evicting();
            let (allowed, policy) = (self.held_keys() - excess, self.key_policy());
            self.evict_by_ratio(policy, spared);
            while self.held_keys() > allowed && self.evict_one(policy, spared) {}
        }
        self.publish();
    }

    /// Whether a write of this hold was so large that eviction should not wait for the next.
    pub fn has_overshot(&self) -> bool {
        let settings = &self.scene.settings;
        self.allowance.has_admitted
            && self.allowance.tolerated_bytes == 0
            && self.used_bytes().saturating_sub(settings.maxmemory)
                > settings.maxmemory / OVERSHOOT_DIVISOR
            && settings.maxmemory_policy.is_some_and(|policy| policy != NoEviction)
    }

    /// Evicts what is over the limits, as far as that is the held shards' part. Says whether
    /// there is more to do.
    pub fn evict_excess(&mut self, budget: &Budget) -> bool {
        if self.scene.pause.is_some() || self.is_replica() {
            return false;
        }
        let settings = &self.scene.settings;
        let (memory_limit, key_limit) = (settings.maxmemory, settings.keys_limit);
        let memory_policy = settings.maxmemory_policy.unwrap_or(NoEviction);
        loop {
            for _ in 0..EVICTION_STRIDE {
                self.publish();
                self.read_foreign_bytes();
                let (bytes, keys) = (self.used_bytes(), self.shards.keys.get());
                let is_over = |held, total, limit| {
                    limit != 0 && total > limit && self.has_fair_share(held, total)
                };
                let policy = if is_over(self.held_keys(), keys, key_limit) {
                    self.key_policy()
                } else if is_over(self.held_bytes(), bytes, memory_limit) {
                    memory_policy
                } else if let Some(shard) = self.held.iter_mut().find(|s| s.eviction_debt > 0) {
                    shard.eviction_debt -= 1;
                    self.key_policy()
                } else {
                    return false;
                };
                if !self.evict_one(policy, &[]) {
                    self.held.iter_mut().for_each(|shard| shard.eviction_debt = 0);
                    return false;
                }
            }
            if budget.is_spent() {
                return true;
            }
        }
    }

    pub(super) fn open_allowance(&mut self) {
        let Allowance { lender, own_victims, lent_victims, has_evicted, .. } = self.allowance;
        let lender = lender.filter(|_| !has_evicted || lent_victims > 3 * own_victims);
        self.allowance = Allowance { lender, ..Allowance::default() };
        if self.scene.settings.maxmemory != 0 {
            self.read_foreign_bytes();
        }
    }

    /// At a hold's first eviction, borrows the shard that gave most victims last time, or now and
    /// then any other.
    fn begin_evicting(&mut self) {
        if std::mem::replace(&mut self.allowance.has_evicted, true) || self.holds_all() {
            return;
        }
        if self.allowance.lender.is_none() && fastrand::usize(..BORROW_PERIOD) == 0 {
            let others = self.shards.all.iter().filter(|&shard| !self.held_set.contains(shard));
            let sizes: Vec<_> =
                others.map(|id| (id, self.shards.bytes[id.index()].get())).collect();
            self.allowance.lender = choose_weighted(sizes.into_iter());
        }
        if let Some(lender) = self.allowance.lender {
            self.borrow_shard(lender);
            self.read_foreign_bytes();
        }
    }

    /// Starts the bookkeeping afresh under new settings. Every shard is held.
    pub(super) fn restart_limits(&mut self) {
        for shard in &mut self.held {
            shard.published_keys = shard.keys;
            shard.eviction_debt = 0;
            shard.pool.clear();
        }
        self.shards.keys.set(self.held_keys());
        self.allowance = Allowance::default();
    }

    /// Brings the server-wide figures up to date with the held shards.
    pub(super) fn publish(&mut self) {
        let (mut keys, mut counted) = (0, std::mem::take(&mut self.allowance.reserved_keys));
        for shard in &mut self.held {
            if shard.published_bytes != shard.bytes {
                shard.published_bytes = shard.bytes;
                self.shards.bytes[shard.id.index()].set(shard.bytes);
            }
            keys += shard.keys;
            counted += shard.published_keys;
            shard.published_keys = shard.keys;
        }
        if self.scene.settings.keys_limit != 0 {
            self.shards.keys.adjust(keys, counted);
        }
    }

    /// Says whether memory is within bounds, or on its way there.
    fn evict_memory(&mut self, policy: EvictionPolicy, budget: &Budget) -> bool {
        self.begin_evicting();
        let target = self.scene.settings.maxmemory.max(self.allowance.tolerated_bytes);
        for evicted in 1usize.. {
            if self.used_bytes() <= target {
                break;
            }
            if !self.evict_one(policy, &[]) {
                return false;
            }
            if evicted % EVICTION_STRIDE == 0
                && self.allowance.tolerated_bytes == 0
                && budget.is_spent()
            {
                self.allowance.tolerated_bytes = self.used_bytes();
                break;
            }
        }
        true
    }

    /// Evicts `eviction-ratio` of the keys. What does not fit a slice is left to the shards' crons.
    fn evict_by_ratio(&mut self, policy: EvictionPolicy, spared: &[&[u8]]) {
        let keys = self.held_keys();
        let wanted = (keys as f64 * self.scene.settings.eviction_ratio) as usize;
        let wanted = wanted.min(keys.saturating_sub(spared.len()));
        if wanted == 0 || self.held.iter().any(|shard| shard.eviction_debt > 0) {
            return;
        }
        let budget = Budget::slice();
        for done in 1..=wanted {
            if !self.evict_one(policy, spared) {
                return;
            }
            if done % EVICTION_STRIDE == 0 && budget.is_spent() {
                let share = (wanted - done) as f64 / (keys - done).max(1) as f64;
                for shard in &mut self.held {
                    shard.eviction_debt = (shard.keys as f64 * share) as usize;
                }
                return;
            }
        }
    }

    /// Reserves as many of `wanted` keys as the limit has room for.
    fn reserve_keys(&self, wanted: usize) -> usize {
        let room = |keys: usize| wanted.min(self.scene.settings.keys_limit.saturating_sub(keys));
        let reserve = |keys| (room(keys) > 0).then(|| keys + room(keys));
        self.shards.keys.0.fetch_update(Relaxed, Relaxed, reserve).map_or(0, room)
    }

    fn key_policy(&self) -> EvictionPolicy {
        self.scene.settings.maxmemory_policy.unwrap_or(SimpleFirst)
    }

    /// Whether the held shards have at least half of an even share of `total`.
    fn has_fair_share(&self, held: usize, total: usize) -> bool {
        held * self.shards.count() * 2 >= total * self.held.len()
    }

    fn read_foreign_bytes(&mut self) {
        let held: usize = self.held.iter().map(|shard| shard.published_bytes).sum();
        self.allowance.foreign_bytes = self.shards.published_bytes() - held;
    }

    fn used_bytes(&self) -> usize {
        self.allowance.foreign_bytes + self.held_bytes()
    }

    fn held_bytes(&self) -> usize {
        self.held.iter().map(|shard| shard.bytes).sum()
    }

    fn held_keys(&self) -> usize {
        self.held.iter().map(|shard| shard.keys).sum()
    }
}
