//! A consumer group: its consumers, and the entries that they have yet to acknowledge.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::{Progress, StreamId, tree};
use crate::base::memory::allocation_size;

/// Each pending id is listed twice: by the group, and by the consumer that owns it.
#[derive(Clone, Default)]
pub struct Group {
    pub(super) progress: Progress,
    pending: BTreeMap<StreamId, Pending>,
    consumers: BTreeMap<Name, Consumer>,
    /// The heap that the consumers and their names own.
    consumer_bytes: usize,
}

#[derive(Clone)]
pub struct Consumer {
    /// When it last tried to read or claim.
    pub seen_at: i64,
    /// When it last took on a pending entry, if it ever has.
    pub active_at: Option<i64>,
    pending: BTreeMap<StreamId, ()>,
}

/// An entry that was delivered and is not yet acknowledged. It may since have been deleted.
#[derive(Clone)]
pub struct Pending {
    pub(super) owner: Name,
    pub delivered_at: i64,
    pub deliveries: u64,
}

/// A consumer's name, which its pending entries share.
pub(super) type Name = Arc<[u8]>;

impl Pending {
    pub fn consumer(&self) -> &[u8] {
        &self.owner
    }

    /// Zero if the clock has gone back since the delivery.
    pub fn idle(&self, now: i64) -> i64 {
        now.saturating_sub(self.delivered_at).max(0)
    }
}

impl Consumer {
    pub fn pending_count(&self) -> usize {
        self.pending.len()
    }

    pub fn pending_ids(&self, start: StreamId) -> impl Iterator<Item = StreamId> {
        self.pending.range(start..).map(|(id, ())| *id)
    }

    fn heap_bytes(&self, name: &[u8]) -> usize {
        const REFERENCE_COUNTS: usize = 2 * size_of::<usize>();
        allocation_size(REFERENCE_COUNTS + name.len()) + tree::heap_bytes(&self.pending)
    }
}

impl Group {
    pub fn progress(&self) -> Progress {
        self.progress
    }

    /// In order of name.
    pub fn consumers(&self) -> impl ExactSizeIterator<Item = (&[u8], &Consumer)> {
        self.consumers.iter().map(|(name, consumer)| (&**name, consumer))
    }

    pub fn consumer(&self, name: &[u8]) -> Option<&Consumer> {
        self.consumers.get(name)
    }

    pub fn pending_count(&self) -> usize {
        self.pending.len()
    }

    pub fn pending(&self, id: StreamId) -> Option<&Pending> {
        self.pending.get(&id)
    }

    /// The pending entries from `start` to `end`, inclusive.
    pub fn pending_range(
        &self,
        start: StreamId,
        end: StreamId,
    ) -> impl DoubleEndedIterator<Item = (StreamId, &Pending)> {
        let range = (start <= end).then(|| self.pending.range(start..=end));
        range.unwrap_or_default().map(|(id, pending)| (*id, pending))
    }

    /// As `pending_range`, for one consumer. An unknown one has none.
    pub fn pending_range_of(
        &self,
        consumer: &[u8],
        start: StreamId,
        end: StreamId,
    ) -> impl Iterator<Item = (StreamId, &Pending)> + use<'_> {
        let ids = self.consumer(consumer).into_iter().flat_map(move |it| it.pending_ids(start));
        ids.take_while(move |id| *id <= end).map(|id| (id, &self.pending[&id]))
    }

    /// All that the group owns, and the box that it lives in.
    pub(super) fn heap_bytes(&self) -> usize {
        let trees = tree::heap_bytes(&self.pending) + tree::heap_bytes(&self.consumers);
        allocation_size(size_of::<Group>()) + trees + self.consumer_bytes
    }

    /// The shared name of this consumer, and whether it had to be created.
    pub(super) fn enrol(&mut self, name: &[u8], now: i64) -> (Name, bool) {
        if let Some((name, _)) = self.consumers.get_key_value(name) {
            return (name.clone(), false);
        }
        let consumer = Consumer { seen_at: now, active_at: None, pending: BTreeMap::new() };
        let name = Name::from(name);
        self.consumer_bytes += consumer.heap_bytes(&name);
        self.consumers.insert(name.clone(), consumer);
        (name, true)
    }

    pub(super) fn expel(&mut self, name: &[u8]) -> Option<usize> {
        let consumer = tree::remove(&mut self.consumers, name)?;
        self.consumer_bytes -= consumer.heap_bytes(name);
        for id in consumer.pending.keys() {
            tree::remove(&mut self.pending, id);
        }
        Some(consumer.pending_count())
    }

    pub(super) fn edit_consumer(&mut self, name: &[u8], change: impl FnOnce(&mut Consumer)) {
        let consumer = self.consumers.get_mut(name).expect("the consumer is enrolled");
        self.consumer_bytes -= tree::heap_bytes(&consumer.pending);
        change(consumer);
        self.consumer_bytes += tree::heap_bytes(&consumer.pending);
    }

    /// Gives `id` to the owner of `pending`, taking it from whoever had it.
    pub(super) fn assign(&mut self, id: StreamId, pending: Pending, now: i64) {
        let mut already_owned = false;
        self.edit_consumer(&pending.owner, |consumer| {
            already_owned = consumer.pending.insert(id, ()).is_some();
            consumer.active_at = Some(now);
        });
        if let Some(old) = self.pending.insert(id, pending).filter(|_| !already_owned) {
            self.disown(id, &old);
        }
    }

    pub(super) fn redeliver(&mut self, id: StreamId, now: i64) {
        if let Some(pending) = self.pending.get_mut(&id) {
            pending.delivered_at = now;
            pending.deliveries = pending.deliveries.saturating_add(1);
        }
    }

    pub(super) fn release(&mut self, id: StreamId) -> Option<Pending> {
        tree::remove(&mut self.pending, &id).inspect(|pending| self.disown(id, pending))
    }

    /// Frees one pending entry or consumer at each step.
    pub(super) fn into_pieces(self) -> impl Iterator<Item = ()> {
        let owned = |consumer: Consumer| consumer.pending.into_values().chain([()]);
        self.pending.into_values().map(drop).chain(self.consumers.into_values().flat_map(owned))
    }

    fn disown(&mut self, id: StreamId, pending: &Pending) {
        self.edit_consumer(&pending.owner, |consumer| {
            tree::remove(&mut consumer.pending, &id);
        });
    }
}

#[cfg(test)]
impl Group {
    /// Checks the two lists of pending ids against each other, and the total against a recount.
    pub(super) fn verify(&self) {
        let (mut bytes, mut owned) = (0, 0);
        for (name, consumer) in self.consumers() {
            assert!(consumer.pending.keys().all(|id| self.pending[id].consumer() == name));
            bytes += consumer.heap_bytes(name);
            owned += consumer.pending_count();
        }
        assert_eq!((self.consumer_bytes, self.pending.len()), (bytes, owned));
    }
}
