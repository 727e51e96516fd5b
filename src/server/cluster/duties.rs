//! Brings replication, the pause of writes and the routes into line with the state machine.
//!
//! A role or a pause changes under every latch, together with the routes. The bus's thread leaves
//! that to a core, so a long script does not keep it from answering its peers.

use std::time::{Duration, Instant};

use super::{Order, State};
use crate::base::clock::Timestamp;
use crate::base::lock::lock;
use crate::base::slot::Slot;
use crate::cluster::{Member, Progress};
use crate::config::{MasterAddress, Settings};
use crate::keyspace::{Keyspace, WriteHold};
use crate::server::Server;

/// A pause that could not begin is not tried again any sooner.
const PAUSE_RETRY: Duration = Duration::from_millis(10);

/// What is in force.
pub struct Duties {
    upstream: Upstream,
    pause: Option<Timestamp>,
    pause_put_off: Option<Instant>,
    is_errand_posted: bool,
}

#[derive(Clone, PartialEq, Eq)]
enum Upstream {
    None,
    At(MasterAddress),
    /// A replica does not know where its master is.
    Lost,
}

impl Duties {
    pub fn new(settings: &Settings) -> Self {
        let upstream = settings.replicaof.clone().map_or(Upstream::None, Upstream::At);
        Self { upstream, pause: None, pause_put_off: None, is_errand_posted: false }
    }
}

impl Upstream {
    fn of(member: &Member) -> Self {
        match member.upstream() {
            None => Self::None,
            Some(_) => master_address(member).map_or(Self::Lost, Self::At),
        }
    }
}

/// Where the node is to replicate from, if it is a replica and knows.
pub fn master_address(member: &Member) -> Option<MasterAddress> {
    let address = member.upstream().filter(|it| MasterAddress::is_host(it.host.as_bytes()))?;
    let port = address.client_port(member.options().replicates_over_tls);
    Some(MasterAddress { host: address.host, port })
}

impl Server {
    /// Carries out an operator's order at once. Every shard is held.
    pub fn order_member<R>(
        &self,
        keyspace: &mut Keyspace,
        order: impl FnOnce(&mut Member, &mut Keyspace) -> R,
    ) -> Option<(R, Order)> {
        let membership = self.membership.get().filter(|membership| membership.bus.is_some())?;
        let mut state = lock(&membership.state);
        self.brief(&mut state, membership.now());
        let result = order(&mut state.member, keyspace);
        self.take_up_duties(&mut state, keyspace);
        state.last_order.0 += 1;
        membership.wake_bus();
        Some((result, state.last_order))
    }

    /// Follows the load at start.
    pub fn account_for_keys(&self) {
        self.run_errand(|server, keyspace| {
            server.order_member(keyspace, |member, keyspace| {
                let filled = Slot::all().filter(|&slot| keyspace.count_keys_in_slot(slot) > 0);
                member.account_for_keys(&filled.collect());
            });
        });
    }

    pub(super) fn brief(&self, state: &mut State, now: Timestamp) {
        let (wanted, offset) = (Upstream::of(&state.member), self.replication_offset());
        let progress = match wanted {
            Upstream::None => Progress { offset, ..Progress::default() },
            Upstream::At(_) if wanted != state.duties.upstream => Progress::default(),
            Upstream::At(_) | Upstream::Lost => {
                let link = self.link_status();
                let age = if link.is_up { Some(link.silent_for) } else { link.down_for };
                let fed = age.map(|age| Timestamp(now.0 - age.as_millis() as i64));
                Progress {
                    offset: fed.map_or(0, |_| offset),
                    fed,
                    is_loading: self.storage.loading.is_on(),
                }
            }
        };
        state.member.observe(now, progress);
    }

    pub(super) fn follow_member(&self, state: &mut State) {
        state.member.digest();
        let (wanted, duties) = (Upstream::of(&state.member), &mut state.duties);
        let is_pause_due = state.member.pause() != duties.pause
            && duties.pause_put_off.is_none_or(|time| time.elapsed() >= PAUSE_RETRY);
        if (wanted != duties.upstream || is_pause_due)
            && !std::mem::replace(&mut duties.is_errand_posted, true)
        {
            self.run_errand(|server, keyspace| _ = server.order_member(keyspace, |_, _| ()));
        }
        // Lost slots go at once, but a replica cannot serve those that it has won.
        if wanted != Upstream::None || duties.upstream == Upstream::None {
            self.route_by(&mut state.member);
        }
    }

    fn take_up_duties(&self, State { member, duties, .. }: &mut State, keyspace: &mut Keyspace) {
        member.digest();
        self.route_by(member);
        let wanted = Upstream::of(member);
        let is_news = member.take_relink() || wanted != duties.upstream;
        match &wanted {
            Upstream::At(_) if !is_news && self.is_link_halted() => {}
            Upstream::None => _ = self.set_master(keyspace, None),
            Upstream::At(master) => _ = self.set_master(keyspace, Some(master.clone())),
            // Whoever has that address now would replace the data with its own.
            Upstream::Lost if matches!(duties.upstream, Upstream::At(_)) => {
                self.halt_link(self.link_epoch(), "the master is no longer at its address");
            }
            Upstream::Lost => {}
        }
        // No key is deleted during a pause, so the heir would keep those that are leaving.
        let may_pause = |_: &Timestamp| duties.pause.is_some() || !keyspace.has_leaving_keys();
        let pause = member.pause().filter(may_pause);
        let pause_put_off = (pause != member.pause()).then(Instant::now);
        *duties = Duties { upstream: wanted, pause, pause_put_off, is_errand_posted: false };
        if keyspace.hold_writes(WriteHold::Handover, duties.pause.is_some()) {
            self.wake_all();
        }
        if let Some(end) = duties.pause {
            keyspace.commit_log();
            member.paused(end, self.replication_offset());
        }
    }

    fn route_by(&self, member: &mut Member) {
        if let Some((routes, lost)) = member.take_routes() {
            self.publish_routes(routes);
            self.drop_slots(&lost);
        }
    }
}
