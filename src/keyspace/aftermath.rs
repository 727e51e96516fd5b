//! What changes leave for the end of their command: who is to be told, and who may be woken.

use super::place::{Class, Event};
use super::readers::Invalidation;
use super::{Keyspace, Scene};
use crate::base::ids::DatabaseId;
use crate::base::limits::HELD_INVALIDATION_BYTES;
use crate::value::Type;

#[derive(Default)]
pub struct Aftermath {
    /// Keyspace notifications of the classes that are switched on.
    pub notifications: Vec<(DatabaseId, Box<[u8]>, Event)>,
    pub invalidations: Vec<Invalidation>,
    pub(super) invalidation_bytes: usize,
    /// Whole databases have changed.
    pub is_flushed: bool,
    /// Changed keys that blocked clients wait for.
    pub ready: Vec<(DatabaseId, Box<[u8]>)>,
}

impl Scene {
    pub(super) fn aftermath(&mut self) -> &mut Aftermath {
        self.aftermath.get_or_insert_default()
    }

    #[inline(always)]
    pub(super) fn notify(&mut self, database: DatabaseId, key: &[u8], event: Event) {
        if self.is_notifying {
            self.notify_if_chosen(database, key, event);
        }
    }

    #[inline(never)]
    fn notify_if_chosen(&mut self, database: DatabaseId, key: &[u8], event: Event) {
        if self.settings.notify_keyspace_events.has(event.class.letter()) {
            self.aftermath().notifications.push((database, key.into(), event));
        }
    }
}

impl Keyspace {
    #[inline]
    pub fn has_aftermath(&self) -> bool {
        self.scene.aftermath.is_some()
    }

    /// The keys in `ready` can be signalled again from now on.
    pub fn take_aftermath(&mut self) -> Option<Box<Aftermath>> {
        let aftermath = self.scene.aftermath.take()?;
        aftermath.ready.iter().for_each(|(database, key)| self.clear_signal(*database, key));
        Some(aftermath)
    }

    /// The notifications alone, which do not wait for the end of a transaction or script.
    pub fn take_notifications(&mut self) -> Vec<(DatabaseId, Box<[u8]>, Event)> {
        let aftermath = self.scene.aftermath.as_mut();
        aftermath.map(|aftermath| std::mem::take(&mut aftermath.notifications)).unwrap_or_default()
    }

    /// The invalidations alone, if they are too many to wait for that end.
    pub fn take_excess_invalidations(&mut self) -> Option<Vec<Invalidation>> {
        let aftermath = self.scene.aftermath.as_mut()?;
        (aftermath.invalidation_bytes > HELD_INVALIDATION_BYTES).then(|| {
            aftermath.invalidation_bytes = 0;
            std::mem::take(&mut aftermath.invalidations)
        })
    }
}

impl Class {
    /// As in `notify-keyspace-events`.
    fn letter(self) -> u8 {
        match self {
            Class::Generic => b'g',
            Class::Expired => b'x',
            Class::Evicted => b'e',
            Class::Miss => b'm',
            Class::New => b'n',
            Class::Of(Type::String) => b'$',
            Class::Of(Type::List) => b'l',
            Class::Of(Type::Hash) => b'h',
            Class::Of(Type::Set) => b's',
            Class::Of(Type::SortedSet) => b'z',
            Class::Of(Type::Stream) => b't',
        }
    }
}
