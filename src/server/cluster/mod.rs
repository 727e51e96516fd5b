//! This server as a member of a cluster: the state machine that the bus's thread and the CLUSTER
//! commands share.
//!
//! Its lock may be taken under latches, so its holder never waits for a latch, a socket or a disk.

mod duties;

use std::sync::Mutex;
use std::task::Waker;
use std::time::Instant;

use bytes::Bytes;

use self::duties::Duties;
pub use self::duties::master_address;
use super::{Server, Topic};
use crate::base::clock::Timestamp;
use crate::base::lock::lock;
use crate::cluster::{Member, Options, Publication};
use crate::config::{ClusterMode, Settings};

pub struct Membership {
    state: Mutex<State>,
    /// One moment by two clocks. Peers compare wall-clock times, but a timeout must not jump.
    origin: (Instant, Timestamp),
    /// Wakes the bus's thread. An emulated cluster has none.
    bus: Option<Waker>,
    stored: Mutex<Stored>,
}

struct State {
    member: Member,
    duties: Duties,
    last_order: Order,
}

/// Counts the operators' orders, so that each can be answered once it is on the disk.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Order(u64);

/// How the first attempt to store the latest orders went.
#[derive(Default)]
struct Stored {
    up_to: Order,
    failure: Option<String>,
}

impl Membership {
    pub fn new(member: Member, settings: &Settings, bus: Option<Waker>) -> Self {
        let state = State { member, duties: Duties::new(settings), last_order: Order::default() };
        let origin = (Instant::now(), Timestamp::now());
        Self { state: Mutex::new(state), origin, bus, stored: Mutex::default() }
    }

    /// Only if the settings ask for it.
    pub(super) fn emulated(settings: &Settings) -> Option<Self> {
        (settings.cluster_enabled == ClusterMode::Emulated).then(|| {
            let member =
                Member::emulated(Options::new(settings), fastrand::Rng::new(), Timestamp::now());
            Self::new(member, settings, None)
        })
    }

    pub fn now(&self) -> Timestamp {
        self.origin.1.after(self.origin.0.elapsed())
    }

    /// `None` while the order is not yet stored.
    pub fn outcome_of(&self, order: Order) -> Option<Result<(), String>> {
        let stored = lock(&self.stored);
        (stored.up_to >= order).then(|| stored.failure.clone().map_or(Ok(()), Err))
    }

    pub fn last_order(&self) -> Order {
        lock(&self.state).last_order
    }

    fn wake_bus(&self) {
        self.bus.iter().for_each(Waker::wake_by_ref);
    }
}

impl Server {
    /// `None` outside a cluster. What `work` changes takes effect on the cores in a moment.
    pub fn with_member<R>(&self, work: impl FnOnce(&mut Member) -> R) -> Option<R> {
        let membership = self.membership.get()?;
        let mut state = lock(&membership.state);
        self.brief(&mut state, membership.now());
        let result = work(&mut state.member);
        if membership.bus.is_some() {
            self.follow_member(&mut state);
        }
        Some(result)
    }

    pub fn note_stored(&self, up_to: Order, failure: Option<String>) {
        let Some(membership) = self.membership.get() else { return };
        let mut stored = lock(&membership.stored);
        if stored.up_to < up_to {
            *stored = Stored { up_to, failure };
            drop(stored);
            self.wake_all();
        }
    }

    pub fn configure_membership(&self, settings: &Settings) {
        if let Some(membership) = self.membership.get() {
            self.with_member(|member| member.configure(Options::new(settings)));
            membership.wake_bus();
        }
    }

    /// Passes a client's message on to the other nodes, and says whether there is a bus for that.
    pub fn relay(&self, topic: Topic, channel: &[u8], message: &[u8]) -> bool {
        let Some(membership) = self.membership.get().filter(|it| it.bus.is_some()) else {
            return false;
        };
        let (channel, payload) = (Bytes::copy_from_slice(channel), Bytes::copy_from_slice(message));
        let publication =
            Publication { is_sharded: topic == Topic::ShardChannel, channel, payload };
        lock(&membership.state).member.publish(publication);
        membership.wake_bus();
        true
    }

    /// The two links with each peer count towards `maxclients`, which leaves them descriptors.
    pub fn bus_share_of_clients(&self) -> usize {
        let peers = |membership: &Membership| lock(&membership.state).member.view().nodes.len() - 1;
        2 * self.membership.get().map_or(0, peers)
    }

    /// How many links the bus has, and the bytes that wait to be sent on them.
    pub fn bus_load(&self) -> (usize, usize) {
        let backlogs = |member: &mut Member| member.links().map(|link| link.backlog).sum();
        self.with_member(|member| (member.links().count(), backlogs(member))).unwrap_or_default()
    }
}
