//! What the cores and the helper threads share of replication: the replicas that this server feeds,
//! its link to a master, and changes of role.

mod delivery;
mod handover;
mod link;
mod replica;
mod replicas;
mod role;
mod transfer;

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Condvar, Mutex};

pub use self::delivery::{Delivery, Mishap, Route};
pub use self::link::{Epoch, LinkStage, LinkStatus};
pub use self::replica::{Outflow, Replica, Wishes};
pub use self::role::ROLE_CHANGED;
use super::Counter;

#[derive(Default)]
pub struct Replication {
    /// Counted under every latch.
    pub full_syncs: Counter,
    pub partial_syncs: Counter,
    pub refused_partial_syncs: Counter,
    /// Counted by the link's thread.
    pub received_bytes: Counter,
    /// The master's commands that failed on a writable replica.
    pub tolerated_errors: AtomicUsize,
    /// Replicas that were dropped at their output limit.
    pub dropped_replicas: AtomicUsize,
    replicas: Mutex<Vec<Arc<Replica>>>,
    replica_count: AtomicUsize,
    schedule: Mutex<replicas::Schedule>,
    handover: Mutex<handover::Handover>,
    /// An errand is on its way to see what is due.
    is_errand_posted: AtomicBool,
    link: Mutex<link::Link>,
    link_has_news: Condvar,
    /// Two facts of `link`, where they can be read without its lock.
    is_link_up: AtomicBool,
    has_delivery: AtomicBool,
}

impl Replication {
    pub(super) fn reset_counts(&self) {
        let counters = [
            &self.full_syncs,
            &self.partial_syncs,
            &self.refused_partial_syncs,
            &self.received_bytes,
        ];
        counters.into_iter().for_each(Counter::reset);
        self.tolerated_errors.store(0, Relaxed);
        self.dropped_replicas.store(0, Relaxed);
    }
}
