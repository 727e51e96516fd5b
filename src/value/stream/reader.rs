//! What a consumer does: read new entries, read its own again, and claim those of others.

use super::group::Name;
use super::log::Log;
use super::{Entry, Fields, Group, Pending, StreamId};

/// One consumer of one group, at one moment.
pub struct Reader<'a> {
    group: &'a mut Group,
    log: &'a Log,
    name: Name,
    now: i64,
}

/// The terms of a claim. The default takes any pending entry and counts a delivery now.
#[derive(Clone, Copy, Debug, Default)]
pub struct Claim {
    /// Entries delivered more recently than this are left alone.
    pub min_idle: i64,
    /// The delivery time to record. One that is negative or in the future stands for now.
    pub delivered_at: Option<i64>,
    /// The delivery count to record, in place of one more than before.
    pub deliveries: Option<u64>,
    /// Takes an entry even if it is not pending.
    pub force: bool,
    /// Counts no delivery.
    pub just_id: bool,
}

/// A change that a claim made.
pub enum Claimed {
    Taken(StreamId),
    /// The entry is gone from the stream, so it is no longer pending.
    Deleted(StreamId),
}

impl<'a> Reader<'a> {
    /// How many pending entries `auto_claim` may look at for each one that it is asked for.
    const ATTEMPTS_PER_CLAIM: usize = 10;

    pub(super) fn new(group: &'a mut Group, log: &'a Log, name: &[u8], now: i64) -> Self {
        let (name, _) = group.enrol(name, now);
        group.edit_consumer(&name, |consumer| consumer.seen_at = now);
        Reader { group, log, name, now }
    }

    /// Delivers up to `count` entries that the group has not had, and says how many. Unless
    /// `no_ack` is set, each becomes pending, delivered once and now.
    pub fn read_new(
        &mut self,
        count: usize,
        no_ack: bool,
        mut take: impl FnMut(Entry<'a>),
    ) -> usize {
        let mut delivered = 0;
        for entry in self.log.after(self.group.progress.last_delivered).take(count) {
            self.group.progress.advance(self.log, entry.id);
            if !no_ack {
                self.assign(entry.id, self.now, 1);
            }
            take(entry);
            delivered += 1;
        }
        delivered
    }

    /// Delivers again up to `count` of this consumer's pending entries with ids above `after`, and
    /// says how many. A deleted one has no fields, and its delivery is not recorded.
    pub fn read_pending(
        &mut self,
        mut after: StreamId,
        count: usize,
        mut take: impl FnMut(StreamId, Option<Fields<'a>>),
    ) -> usize {
        for delivered in 0..count {
            let Some(id) = self.next_owned(after) else { return delivered };
            let entry = self.log.get(id);
            if entry.is_some() {
                self.group.redeliver(id, self.now);
            }
            take(id, entry.map(|entry| entry.fields));
            after = id;
        }
        count
    }

    /// Takes over `id` if the terms allow. `None` means that nothing changed.
    pub fn claim(&mut self, id: StreamId, terms: Claim) -> Option<Claimed> {
        if self.log.get(id).is_none() {
            return self.group.release(id).map(|_| Claimed::Deleted(id));
        }
        let before = match self.group.pending(id) {
            Some(held) if held.idle(self.now) < terms.min_idle => {
                return None;
            }
            Some(held) => held.deliveries,
            None if terms.force => 1,
            None => return None,
        };
        let deliveries = terms.deliveries.unwrap_or(before.saturating_add((!terms.just_id).into()));
        let time = terms.delivered_at.filter(|time| (0..=self.now).contains(time));
        self.assign(id, time.unwrap_or(self.now), deliveries);
        Some(Claimed::Taken(id))
    }

    /// Claims the group's pending entries in order from `start`, until `count` are taken or found
    /// deleted, or the attempts run out. Gives the id to go on from, or 0-0 if none is left.
    pub fn auto_claim(
        &mut self,
        start: StreamId,
        count: usize,
        terms: Claim,
        mut take: impl FnMut(Claimed),
    ) -> StreamId {
        let (mut wanted, mut attempts) = (count, count.saturating_mul(Self::ATTEMPTS_PER_CLAIM));
        let mut next = self.first_pending(start);
        while let Some(id) = next.filter(|_| wanted > 0 && attempts > 0) {
            attempts -= 1;
            if let Some(claimed) = self.claim(id, terms) {
                wanted -= 1;
                take(claimed);
            }
            next = id.successor().and_then(|start| self.first_pending(start));
        }
        next.unwrap_or(StreamId::MIN)
    }

    fn assign(&mut self, id: StreamId, delivered_at: i64, deliveries: u64) {
        let pending = Pending { owner: self.name.clone(), delivered_at, deliveries };
        self.group.assign(id, pending, self.now);
    }

    fn first_pending(&self, start: StreamId) -> Option<StreamId> {
        self.group.pending_range(start, StreamId::MAX).next().map(|(id, _)| id)
    }

    fn next_owned(&self, after: StreamId) -> Option<StreamId> {
        self.group.consumer(&self.name)?.pending_ids(after.successor()?).next()
    }
}
