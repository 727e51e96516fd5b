//! The write guard: the only way to change a value where it lies.

use std::marker::PhantomData;
use std::ops::Deref;

use super::body::Body;
use super::entry::Entry;
use super::place::{Event, Place};
use super::{Keyspace, WrongType};
use crate::base::memory::Debris;
use crate::collections::table::Position;
use crate::value::{Type, Typed, Value};

/// A value that a command may change. It reads through `Deref` and changes through
/// [`Writer::change`]. When the guard goes, so does a collection that has become empty, or a key
/// that was created for it and never changed.
pub struct Writer<'a, T: Typed> {
    place: Place<'a>,
    key: &'a [u8],
    position: Position,
    is_tentative: bool,
    kind: PhantomData<T>,
}

/// What a change returns, from which the guard learns how many elements changed.
pub trait Outcome {
    fn changes(&self) -> usize;
}

impl Keyspace {
    /// As a `RawString`, a short string moves to a buffer of its own: ask only to change it.
    #[inline]
    pub fn write<'a, T: Typed>(
        &'a mut self,
        key: &'a [u8],
    ) -> Result<Option<Writer<'a, T>>, WrongType> {
        let (place, position) = self.locate(key);
        position.map(|position| Writer::open(place, key, position)).transpose()
    }

    #[inline]
    pub fn write_or_create<'a, T: Typed>(
        &'a mut self,
        key: &'a [u8],
    ) -> Result<Writer<'a, T>, WrongType> {
        let (mut place, position) = self.locate(key);
        if let Some(position) = position {
            return Writer::open(place, key, position);
        }
        let entry = Entry::with_value(key, T::default().into(), place.default_deadline(key));
        let position = place.create(entry);
        Ok(Writer { place, key, position, is_tentative: true, kind: PhantomData })
    }

    /// `write_or_create` if `may_create`, and otherwise `write`.
    #[inline]
    pub fn write_creating_if<'a, T: Typed>(
        &'a mut self,
        key: &'a [u8],
        may_create: bool,
    ) -> Result<Option<Writer<'a, T>>, WrongType> {
        if may_create { self.write_or_create(key).map(Some) } else { self.write(key) }
    }
}

impl<'a, T: Typed> Writer<'a, T> {
    /// Whether the key is being created, and has not been changed yet.
    pub fn is_new(&self) -> bool {
        self.is_tentative
    }

    /// Runs `edit`, and announces it as `event` unless its outcome says that nothing changed.
    #[inline]
    pub fn change<R: Outcome>(&mut self, event: &'static str, edit: impl FnOnce(&mut T) -> R) -> R {
        let outcome = self.edit(edit);
        if outcome.changes() > 0 {
            self.place.announce(self.key, Event::of(T::TYPE, event), outcome.changes());
        }
        outcome
    }

    /// For one half of a move, whose element is counted by the other half.
    pub fn change_uncounted(&mut self, event: &'static str, edit: impl FnOnce(&mut T)) {
        self.edit(edit);
        self.place.announce(self.key, Event::of(T::TYPE, event), 0);
    }

    /// For a change that has an event but neither fails a WATCH nor wakes a client, as XGROUP's.
    pub fn change_unwatched<R: Outcome>(
        &mut self,
        event: &'static str,
        edit: impl FnOnce(&mut T) -> R,
    ) -> R {
        let outcome = self.edit(edit);
        if outcome.changes() > 0 {
            self.place.report(self.key, Event::of(T::TYPE, event), outcome.changes());
        }
        outcome
    }

    /// Has the key's blocked clients run again, after a change that does not wake them itself.
    pub fn wake_waiters(&mut self) {
        self.place.wake_waiters(self.key);
    }

    /// For a change that is stored but that Redis tells no watcher of, such as XACK's.
    pub fn change_quietly<R: Outcome>(&mut self, edit: impl FnOnce(&mut T) -> R) -> R {
        let outcome = self.edit(edit);
        self.place.count_changes(outcome.changes());
        outcome
    }

    /// Frees, in the background, a large part that was taken out of the value.
    pub fn discard(&mut self, debris: Debris) {
        self.place.shard.discard_debris(debris);
    }

    #[inline]
    fn open(mut place: Place<'a>, key: &'a [u8], position: Position) -> Result<Self, WrongType> {
        place.touch(position);
        let entry = place.table().at(position);
        if entry.kind() != T::TYPE {
            return Err(WrongType);
        }
        if T::TYPE == Type::String && entry.value().is_none() {
            let string = Value::String(entry.string().unwrap_or_default().to_vec());
            place.replace(position, Entry::with_value(key, string, entry.deadline()));
        }
        place.preserve(position);
        if matches!(place.table().at(position).as_body(), Some(Body::Shared(_))) {
            place.unshare(position);
        }
        Ok(Self { place, key, position, is_tentative: false, kind: PhantomData })
    }

    #[inline]
    fn edit<R: Outcome>(&mut self, edit: impl FnOnce(&mut T) -> R) -> R {
        let value = self.place.entry_mut(self.position).value_mut().expect("an opened value");
        let before = value.heap_bytes();
        let outcome = edit(T::of_mut(value).expect("the type that was opened"));
        let after = value.heap_bytes();
        self.place.account(before, after);
        if self.is_tentative && outcome.changes() > 0 {
            self.is_tentative = false;
            self.place.report(self.key, Event::NEW, 0);
        }
        outcome
    }
}

impl<T: Typed> Deref for Writer<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        self.place.table().at(self.position).typed().expect("the type that was opened")
    }
}

impl<T: Typed> Drop for Writer<'_, T> {
    #[inline]
    fn drop(&mut self) {
        if self.is_tentative {
            self.place.take(self.position);
        } else if self.place.table().at(self.position).value().is_some_and(Value::has_vanished) {
            self.place.remove(self.position, Event::DELETE, 0);
        }
    }
}

/// A change that always happens.
impl Outcome for () {
    fn changes(&self) -> usize {
        1
    }
}

impl Outcome for bool {
    fn changes(&self) -> usize {
        usize::from(*self)
    }
}

impl Outcome for usize {
    fn changes(&self) -> usize {
        *self
    }
}

impl<T> Outcome for Option<T> {
    fn changes(&self) -> usize {
        usize::from(self.is_some())
    }
}

/// An error has changed nothing.
impl<T: Outcome, E> Outcome for Result<T, E> {
    fn changes(&self) -> usize {
        self.as_ref().map_or(0, T::changes)
    }
}

/// An outcome, and something else for the handler.
impl<T: Outcome, U> Outcome for (T, U) {
    fn changes(&self) -> usize {
        self.0.changes()
    }
}
