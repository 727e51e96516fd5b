//! Writing whole keys: replacing, deleting and moving them, and setting deadlines.

use bytes::Bytes;

use super::Keyspace;
use super::access::Usage;
use super::entry::Entry;
use super::place::{Event, Place};
use crate::base::clock::Timestamp;
use crate::base::limits::LARGE_STRING_BYTES;
use crate::collections::table::{Element, Position};
use crate::value::{Type, Value};

/// The deadline that a replaced key gets.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Expiry {
    /// None, unless `default-ttl` gives one.
    Default,
    /// That of the old value. A new key gets the default.
    Keep,
    At(Timestamp),
}

impl Keyspace {
    /// Makes the key a string, whatever it held.
    #[inline]
    pub fn set_string(&mut self, key: &[u8], string: &[u8], expiry: Expiry, event: &'static str) {
        let donated = (string.len() >= LARGE_STRING_BYTES).then(|| self.donated(string)).flatten();
        let (mut place, position) = self.locate(key);
        let deadline = place.deadline_for(key, position, expiry);
        let overwrite = |position| {
            place.preserve(position);
            place.touch(position).overwrite(string, deadline)
        };
        if !position.is_some_and(overwrite) {
            let entry = match donated {
                Some(string) => Entry::with_large(key, string, deadline),
                None => Entry::with_string(key, string, deadline),
            };
            place.fill(position, entry);
        }
        place.announce(key, Event::of(Type::String, event), 1);
        if let Expiry::At(_) = expiry {
            place.announce(key, Event::generic("expire"), 0);
        }
    }

    /// Lets a string that is nearly all of this request keep its buffer, which holds nothing else.
    pub fn accept_donor(&mut self, request: Bytes) {
        self.donors.push(request);
    }

    /// Like `set_string` with the deadline kept, for a string that is never reported as `int`.
    pub fn set_text(&mut self, key: &[u8], text: &[u8], event: &'static str) {
        let (mut place, position) = self.locate(key);
        let deadline = place.deadline_for(key, position, Expiry::Keep);
        place.overwrite(position, Entry::with_string(key, text, deadline).never_int());
        place.announce(key, Event::of(Type::String, event), 1);
    }

    /// Replaces the key with a command's result. An empty collection deletes it.
    pub fn store(&mut self, key: &[u8], value: impl Into<Value>, event: &'static str) {
        let value = value.into();
        if value.has_vanished() {
            self.delete(key);
            return;
        }
        let event = Event::of(value.kind(), event);
        let (mut place, position) = self.locate(key);
        let deadline = place.default_deadline(key);
        place.overwrite(position, Entry::with_value(key, value, deadline));
        place.announce(key, event, 1);
    }

    /// Says whether the key was there.
    pub fn delete(&mut self, key: &[u8]) -> bool {
        let (mut place, position) = self.locate(key);
        position.map(|position| place.remove(position, Event::DELETE, 1)).is_some()
    }

    /// Removes a key, for `put` to give its value another name or database.
    pub fn take(&mut self, key: &[u8], event: &'static str) -> Option<Entry> {
        let (mut place, position) = self.locate(key);
        let position = position?;
        place.touch(position);
        let entry = place.take(position);
        place.announce(key, Event::generic(event), 0);
        Some(entry)
    }

    /// Files a taken entry under `key`, with its deadline and its record of use.
    pub fn put(&mut self, key: &[u8], entry: Entry, event: &'static str) {
        let deadline = entry.deadline();
        let mut place = self.place_of(key);
        place.clear(key);
        place.insert(if entry.key() == key { entry } else { entry.moved(key, deadline) });
        place.announce(key, Event::generic(event), 1);
    }

    /// Files a new entry, made by `Entry::copied`, under `key`.
    pub fn put_new(&mut self, key: &[u8], entry: Entry, event: &'static str) {
        self.put_used(key, entry, Usage::Unknown, event);
    }

    /// Files an entry that was decoded from a dump, in place of whatever the key held.
    pub fn restore(&mut self, key: &[u8], entry: Entry, usage: Usage) {
        self.put_used(key, entry, usage, "restore");
    }

    /// Adds a key from a file, and tells nobody. It is given back if its name is taken.
    pub fn load(&mut self, mut entry: Entry, usage: Usage) -> Result<(), Entry> {
        let mut place = self.place_of(entry.key());
        if place.table().find(entry.key()).is_some() {
            return Err(entry);
        }
        entry.set_access(place.scene.clock.access(usage));
        place.insert(entry);
        Ok(())
    }

    /// Sets or removes the key's deadline, and says whether there was anything to do. A deadline
    /// that is not in the future deletes the key.
    pub fn set_deadline(&mut self, key: &[u8], deadline: Option<Timestamp>) -> bool {
        let (mut place, position) = self.locate(key);
        let Some(position) = position else { return false };
        place.touch(position);
        match deadline {
            None if place.table().at(position).deadline().is_none() => return false,
            Some(deadline) if deadline <= place.scene.horizon => {
                place.remove(position, Event::DELETE, 1)
            }
            _ => {
                place.set_deadline(position, key, deadline);
                let event = if deadline.is_some() { "expire" } else { "persist" };
                place.announce(key, Event::generic(event), 1);
            }
        }
        true
    }

    #[cold]
    fn donated(&self, string: &[u8]) -> Option<Bytes> {
        let holds_it = |donor: &&Bytes| {
            donor.as_ptr_range().contains(&string.as_ptr())
                && donor.len() - string.len() < string.len() / 16
        };
        self.donors.iter().find(holds_it).map(|donor| donor.slice_ref(string))
    }

    fn put_used(&mut self, key: &[u8], mut entry: Entry, usage: Usage, event: &'static str) {
        let mut place = self.place_of(key);
        place.clear(key);
        if entry.deadline().is_none()
            && let Some(default) = place.default_deadline(key)
        {
            entry = entry.moved(key, Some(default));
        }
        entry.set_access(place.scene.clock.access(usage));
        place.insert(entry);
        place.announce(key, Event::generic(event), 1);
    }
}

impl Place<'_> {
    #[inline(always)]
    fn deadline_for(
        &mut self,
        key: &[u8],
        old: Option<Position>,
        expiry: Expiry,
    ) -> Option<Timestamp> {
        match (expiry, old) {
            (Expiry::At(deadline), _) => Some(deadline),
            (Expiry::Keep, Some(position)) => self.table().at(position).deadline(),
            _ => self.default_deadline(key),
        }
    }

    fn overwrite(&mut self, old: Option<Position>, entry: Entry) {
        if let Some(position) = old {
            self.touch(position);
        }
        self.fill(old, entry);
    }

    fn fill(&mut self, old: Option<Position>, entry: Entry) {
        match old {
            Some(position) => self.replace(position, entry),
            None => {
                self.report(entry.key(), Event::NEW, 0);
                self.create(entry);
            }
        }
    }

    /// Makes way for a key whose arrival will be announced.
    fn clear(&mut self, key: &[u8]) {
        if let Some(position) = self.find(key) {
            let old = self.take(position);
            self.shard.discard(old);
        }
        self.report(key, Event::NEW, 0);
    }
}
