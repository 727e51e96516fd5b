//! A stretch of the master's stream on its way into the shards. There is one at a time.
//!
//! Whoever takes a latch on a replica first applies what the delivery has for that shard. So the
//! shards work side by side, and yet no command can see one of them before the stretch and another
//! after it: not half a transaction, nor a later write without an earlier one. For the same reason,
//! whoever holds every latch finds the data exactly at the feed's offset.
//!
//! A delivery that is short, or has a command that spans shards, is instead applied in one piece, by
//! the first core that holds all the shards that it touches.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use super::link::{Epoch, Link};
use crate::base::ids::Caller;
use crate::base::shard_set::{ShardId, ShardSet};
use crate::replication::Stretch;
use crate::server::{Notice, Server};

pub struct Delivery {
    pub stretch: Stretch,
    /// One for each of its orders.
    pub routes: Vec<Route>,
    pub shards: ShardSet,
    /// Each shard's orders can be applied by themselves.
    pub is_parallel: bool,
    pub master: Caller,
}

#[derive(Clone, Copy)]
pub struct Route {
    /// The number of the command's row.
    pub command: u16,
    /// Its one shard, in a parallel delivery.
    pub shard: ShardId,
}

/// An order that has failed.
pub struct Mishap {
    pub order: usize,
    pub cause: String,
}

pub(super) struct Consignment {
    delivery: Arc<Delivery>,
    /// Those whose orders are still to be applied.
    remaining: ShardSet,
}

impl Server {
    /// The one before has been applied.
    pub fn consign(&self, epoch: Epoch, delivery: Delivery) {
        let Some(mut link) = self.link_of(epoch) else { return };
        let Delivery { ref stretch, shards, is_parallel, .. } = delivery;
        if stretch.orders.is_empty() {
            return self.shards.feed.add_applied(&stretch.bytes, stretch.end.database);
        }
        link.consignment = Some(Consignment { delivery: Arc::new(delivery), remaining: shards });
        self.replication.has_delivery.store(true, SeqCst);
        drop(link);
        for shard in shards.iter().take(if is_parallel { usize::MAX } else { 1 }) {
            let wanted = if is_parallel { ShardSet::of(shard) } else { shards };
            self.core(shard).inbox.post(Notice::Delivery(Box::new(wanted)));
        }
    }

    /// Says whether the last delivery is over, after waiting up to `time` for that.
    pub fn await_delivery(&self, time: Duration) -> bool {
        let is_under_way = |link: &mut Link| link.consignment.is_some();
        let waited =
            self.replication.link_has_news.wait_timeout_while(self.link(), time, is_under_way);
        waited.is_ok_and(|(link, _)| link.consignment.is_none())
    }

    #[inline]
    pub fn has_delivery(&self) -> bool {
        self.replication.has_delivery.load(SeqCst)
    }

    /// The delivery, and the shards whose orders the holder of `held` has to apply now.
    pub fn due_delivery(&self, held: ShardSet) -> Option<(Arc<Delivery>, ShardSet)> {
        let link = self.link();
        let Consignment { delivery, remaining } = link.consignment.as_ref()?;
        let due: ShardSet = remaining.iter().filter(|&shard| held.contains(shard)).collect();
        let is_due = if delivery.is_parallel { due.len() > 0 } else { due == *remaining };
        is_due.then(|| (Arc::clone(delivery), due))
    }

    /// Those shards, which are still held, have had their orders.
    pub fn note_applied(&self, delivery: &Arc<Delivery>, shards: ShardSet, mishap: Option<Mishap>) {
        let mut link = self.link();
        let is_same = |consignment: &&mut Consignment| Arc::ptr_eq(&consignment.delivery, delivery);
        let Some(Consignment { remaining, .. }) = link.consignment.as_mut().filter(is_same) else {
            return;
        };
        *remaining = remaining.iter().filter(|&shard| !shards.contains(shard)).collect();
        let (feed, stretch) = (&self.shards.feed, &delivery.stretch);
        if let Some(Mishap { order, cause }) = mishap {
            let unit = stretch.orders[order].unit;
            let opens_unit = order == 0 || stretch.orders[order - 1].unit != unit;
            let is_exact = opens_unit && !delivery.is_parallel;
            if is_exact {
                feed.add_applied(&stretch.bytes[..unit.index], unit.database);
            } else {
                // The data is at no offset of the stream, so nobody may go on from it.
                self.drop_replicas();
                feed.forget();
            }
            self.halt(&mut link, &cause);
        } else if remaining.len() == 0 {
            feed.add_applied(&stretch.bytes, stretch.end.database);
            link.consignment = None;
            self.replication.has_delivery.store(false, SeqCst);
            drop(link);
            self.replication.link_has_news.notify_all();
        }
    }
}
