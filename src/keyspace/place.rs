//! One database of one shard, and the few steps that all changes to it are made of.
//!
//! Memory is counted and changes are announced here, so no handler has either to remember.

use super::entry::Entry;
use super::shard::Shard;
use super::{Scene, Source};
use crate::base::clock::Timestamp;
use crate::base::ids::DatabaseId;
use crate::collections::bag::Bag;
use crate::collections::table::{Element, Position, Table};
use crate::value::Type;

/// What happened to a key, by the name and class that keyspace notifications give it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Event {
    pub class: Class,
    pub name: &'static str,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Class {
    Generic,
    Of(Type),
    Expired,
    Evicted,
    Miss,
    New,
}

impl Event {
    pub const DELETE: Self = Self::generic("del");
    pub const MISS: Self = Self { class: Class::Miss, name: "keymiss" };
    pub const NEW: Self = Self { class: Class::New, name: "new" };

    pub const fn generic(name: &'static str) -> Self {
        Self { class: Class::Generic, name }
    }

    pub const fn of(kind: Type, name: &'static str) -> Self {
        Self { class: Class::Of(kind), name }
    }
}

pub struct Place<'a> {
    pub shard: &'a mut Shard,
    pub(super) scene: &'a mut Scene,
    pub database: DatabaseId,
}

impl<'a> Place<'a> {
    #[inline]
    pub fn table(&self) -> &Table<Entry> {
        &self.shard.databases[self.database.index()].table
    }

    #[inline]
    pub fn into_entry(self, position: Position) -> &'a Entry {
        self.shard.databases[self.database.index()].table.at(position)
    }

    /// For a change that keeps the entry's size, or that `account` follows.
    #[inline]
    pub fn entry_mut(&mut self, position: Position) -> &mut Entry {
        self.table_mut().at_mut(position)
    }

    /// Finds a key, unless its deadline has passed: then it is removed.
    #[inline]
    pub fn find(&mut self, key: &[u8]) -> Option<Position> {
        let position = self.table().find(key)?;
        if self.table().at(position).has_expired(self.scene.horizon) {
            self.expire(position);
            return None;
        }
        Some(position)
    }

    /// Like `find`, but during a pause and on a replica an expired key stays, so no key may be added after it.
    #[inline]
    pub fn find_to_read(&mut self, key: &[u8]) -> Option<Position> {
        let position = self.table().find(key)?;
        if self.table().at(position).has_expired(self.scene.horizon) {
            self.expire_unless_paused(position);
            return None;
        }
        Some(position)
    }

    /// Records a use of the entry.
    #[inline(always)]
    pub fn touch(&mut self, position: Position) -> &mut Entry {
        Place { shard: self.shard, scene: self.scene, database: self.database }
            .into_touched(position)
    }

    #[inline(always)]
    pub fn into_touched(self, position: Position) -> &'a mut Entry {
        let entry = self.shard.databases[self.database.index()].table.at_mut(position);
        let access = self.scene.clock.used(entry.access());
        if access != entry.access() {
            entry.set_access(access);
        }
        entry
    }

    /// The deadline that `default-ttl` gives a key that is written without one.
    #[inline]
    pub fn default_deadline(&mut self, key: &[u8]) -> Option<Timestamp> {
        let ttl =
            self.scene.settings.default_ttl.filter(|_| self.scene.source == Source::Clients)?;
        let deadline = self.scene.now.after(ttl);
        self.scene.journal.note_default(self.database, key, deadline);
        Some(deadline)
    }

    /// Adds a key that nobody has used before.
    pub fn create(&mut self, mut entry: Entry) -> Position {
        entry.set_access(self.scene.clock.first_use());
        self.insert(entry)
    }

    pub fn insert(&mut self, mut entry: Entry) -> Position {
        entry.set_snapshot_mark(self.shard.mark);
        if self.scene.settings.cluster_enabled.is_on() {
            self.index_key(entry.key(), Bag::insert);
        }
        let (before, added) = (self.table().heap_bytes(), entry.heap_bytes());
        let position = self.table_mut().insert_new(entry);
        self.account(before, self.table().heap_bytes() + added);
        self.shard.keys += 1;
        position
    }

    /// Puts another entry for the same key in its place, with the same record of use.
    pub fn replace(&mut self, position: Position, mut entry: Entry) {
        self.preserve(position);
        entry.set_snapshot_mark(self.shard.mark);
        entry.set_access(self.table().at(position).access());
        let added = entry.heap_bytes();
        let old = self.table_mut().update(position, |old| std::mem::replace(old, entry));
        self.account(old.heap_bytes(), added);
        self.shard.discard(old);
    }

    pub fn set_deadline(&mut self, position: Position, key: &[u8], deadline: Option<Timestamp>) {
        self.preserve(position);
        if deadline.is_some_and(|deadline| self.entry_mut(position).move_deadline(deadline)) {
            return;
        }
        let before = self.table().at(position).heap_bytes();
        self.table_mut().update(position, |entry| {
            let old = std::mem::replace(entry, Entry::with_string(b"", b"", None));
            *entry = old.moved(key, deadline);
        });
        self.account(before, self.table().at(position).heap_bytes());
    }

    pub fn take(&mut self, position: Position) -> Entry {
        self.preserve(position);
        let before = self.table().heap_bytes();
        let entry = self.table_mut().remove_at(position);
        self.account(before + entry.heap_bytes(), self.table().heap_bytes());
        self.shard.keys -= 1;
        if self.scene.settings.cluster_enabled.is_on() {
            self.index_key(entry.key(), Bag::remove);
        }
        entry
    }

    pub fn remove(&mut self, position: Position, event: Event, changes: usize) {
        let entry = self.take(position);
        self.announce(entry.key(), event, changes);
        self.shard.discard(entry);
    }

    #[cold]
    pub fn expire(&mut self, position: Position) {
        self.shard.stats.expired += 1;
        self.remove_unasked(position, Event { class: Class::Expired, name: "expired" });
    }

    #[cold]
    pub fn expire_unless_paused(&mut self, position: Position) {
        if self.scene.pause.is_none() && !self.scene.is_replica {
            self.expire(position);
        }
    }

    pub fn evict(&mut self, position: Position) {
        self.shard.stats.evicted += 1;
        self.remove_unasked(position, Event { class: Class::Evicted, name: "evicted" });
    }

    #[inline]
    pub fn account(&mut self, before: usize, after: usize) {
        let database = &mut self.shard.databases[self.database.index()];
        database.bytes = database.bytes + after - before;
        self.shard.bytes = self.shard.bytes + after - before;
    }

    /// Tells all who care that `changes` elements of the key have changed.
    #[inline]
    pub fn announce(&mut self, key: &[u8], event: Event, changes: usize) {
        self.report(key, event, changes);
        self.wake_waiters(key);
        if !self.shard.watchers.is_empty() && event.class != Class::Expired {
            self.shard.watchers.touch(self.database, key);
        }
        if !self.shard.readers.is_empty() | self.scene.has_broadcasts {
            self.invalidate(key, true);
        }
    }

    /// The part of an announcement that disturbs no client that watches or waits for the key.
    #[inline]
    pub fn report(&mut self, key: &[u8], event: Event, changes: usize) {
        self.scene.notify(self.database, key, event);
        self.count_changes(changes);
    }

    #[inline]
    pub fn count_changes(&mut self, changes: usize) {
        self.shard.stats.changes += changes as u64;
        self.scene.changes += changes;
    }

    #[inline(always)]
    pub fn wake_waiters(&mut self, key: &[u8]) {
        if !self.shard.waiters.is_empty() {
            self.signal_waiters(key);
        }
    }

    #[inline(never)]
    fn signal_waiters(&mut self, key: &[u8]) {
        if self.shard.waiters.signal(self.database, key) {
            self.scene.aftermath().ready.push((self.database, key.into()));
        }
    }

    /// No command says so, so the removal is logged here.
    fn remove_unasked(&mut self, position: Position, event: Event) {
        if self.scene.journal.is_on {
            let key = self.shard.databases[self.database.index()].table.at(position).key();
            self.scene.journal.record_removal(self.database, key);
        }
        self.remove(position, event, 0);
    }

    #[inline]
    fn table_mut(&mut self) -> &mut Table<Entry> {
        &mut self.shard.databases[self.database.index()].table
    }
}
