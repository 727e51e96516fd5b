//! Work on whole databases. All of it needs every shard.

use super::Keyspace;
use super::entry::Entry;
use crate::base::clock::Timestamp;
use crate::base::ids::DatabaseId;
use crate::base::limits::MAX_SHARDS;
use crate::base::shard_set::ShardId;
use crate::collections::table::{Element, Table};

/// After this many expired picks RANDOMKEY looks for a live key in table order.
const RANDOM_TRIES: usize = 100;

impl Keyspace {
    pub fn databases(&self) -> impl Iterator<Item = DatabaseId> + use<> {
        (0..self.scene.settings.databases).map(|index| DatabaseId(index as u16))
    }

    /// Counts keys that have expired and are not yet removed, as Redis does.
    pub fn key_count(&self) -> usize {
        self.tables().map(Table::len).sum()
    }

    pub fn entries(&self) -> impl Iterator<Item = &Entry> {
        self.tables().flat_map(Table::iter).filter(|entry| !entry.has_expired(self.scene.horizon))
    }

    /// With those that have expired and are not yet removed.
    pub fn stored_entries(&self, database: DatabaseId) -> impl Iterator<Item = &Entry> {
        self.held.iter().flat_map(move |shard| shard.databases[database.index()].table.iter())
    }

    /// Visits about `count` keys, and returns the next cursor or 0. A cursor is a place in one
    /// shard's table above that shard's number, and is small enough to be exact as a double.
    pub fn scan(&mut self, cursor: u64, count: usize, mut visit: impl FnMut(&Entry)) -> u64 {
        const SHARDS: u64 = MAX_SHARDS as u64;
        let (mut shard, mut place) = ((cursor % SHARDS) as usize, cursor / SHARDS);
        let (mut seen, mut expired, now) = (0, Vec::new(), self.scene.horizon);
        while shard < self.shards.count() {
            let databases = &self.held[self.held_index_of_shard(ShardId::new(shard))].databases;
            let table = &databases[self.database.index()].table;
            if seen >= count && !table.is_empty() {
                break;
            }
            place = table.scan(place, count.saturating_sub(seen), |entry| {
                seen += 1;
                if entry.has_expired(now) {
                    expired.push(entry.key().to_vec())
                } else {
                    visit(entry)
                }
            });
            shard += usize::from(place == 0);
        }
        expired.iter().for_each(|key| _ = self.peek(key));
        if shard < self.shards.count() { place * SHARDS + shard as u64 } else { 0 }
    }

    pub fn random_key(&mut self) -> Option<Vec<u8>> {
        for _ in 0..RANDOM_TRIES {
            let sizes = self.tables().map(Table::len).enumerate();
            let mut place = self.place(choose_weighted(sizes)?, self.database);
            let position = place.table().random()?;
            let entry = place.table().at(position);
            if !entry.has_expired(place.scene.horizon) {
                return Some(entry.key().to_vec());
            }
            place.expire_unless_paused(position);
        }
        self.entries().next().map(|entry| entry.key().to_vec())
    }

    /// The keys are gone at once, and their memory is freed in the background.
    pub fn flush(&mut self, databases: impl IntoIterator<Item = DatabaseId>) {
        for database in databases {
            for shard in &mut self.held {
                let old = std::mem::take(&mut shard.databases[database.index()]);
                shard.stats.changes += old.keys() as u64;
                shard
                    .watchers
                    .touch_where(database, |key| is_live(&old.table, key, self.scene.horizon));
                shard.waiters.signal_all(database, &mut self.scene.aftermath().ready);
                shard.discard_database(old);
            }
        }
        self.scene.changes += 1;
        self.invalidate_all();
    }

    /// Follows a load that has replaced all the data, and has told nobody.
    pub fn announce_replacement(&mut self) {
        for database in self.databases() {
            for shard in self.held.iter_mut().map(|guard| &mut **guard) {
                let table = &shard.databases[database.index()].table;
                shard.watchers.touch_where(database, |key| table.get(key).is_some());
                shard.waiters.signal_all(database, &mut self.scene.aftermath().ready);
            }
        }
        self.invalidate_all();
    }

    pub fn swap(&mut self, first: DatabaseId, second: DatabaseId) {
        let now = self.scene.horizon;
        for shard in self.held.iter_mut().map(|guard| &mut **guard).filter(|_| first != second) {
            shard.databases.swap(first.index(), second.index());
            let tables = [first, second].map(|database| &shard.databases[database.index()].table);
            for database in [first, second] {
                let is_changed = |key: &[u8]| tables.iter().any(|table| is_live(table, key, now));
                shard.watchers.touch_where(database, is_changed);
                shard.waiters.signal_all(database, &mut self.scene.aftermath().ready);
            }
        }
        self.count_change();
        self.invalidate_all();
    }

    fn tables(&self) -> impl Iterator<Item = &Table<Entry>> + Clone {
        debug_assert!(self.holds_all());
        self.held.iter().map(|shard| &shard.databases[self.database.index()].table)
    }
}

fn is_live(table: &Table<Entry>, key: &[u8], now: Timestamp) -> bool {
    table.get(key).is_some_and(|entry| !entry.has_expired(now))
}

/// Picks one of `choices` with a chance in proportion to its weight.
pub(super) fn choose_weighted<T>(
    mut choices: impl Iterator<Item = (T, usize)> + Clone,
) -> Option<T> {
    let mut pick = fastrand::choice(0..choices.clone().map(|(_, weight)| weight).sum())?;
    choices.find_map(|(choice, weight)| {
        let is_chosen = pick < weight;
        pick = pick.wrapping_sub(weight);
        is_chosen.then_some(choice)
    })
}
