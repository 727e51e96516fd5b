//! Whether this node serves keys: CLUSTER INFO's `cluster_state`.

use super::Member;
use crate::base::clock::Timestamp;
use crate::base::slot::SLOT_COUNT;
use crate::cluster::node::Condition;

/// A master that has just started, or has been cut off, may have been replaced. It waits this long
/// for the news before it takes writes: after a cut, for the node timeout within these bounds.
const START_MILLIS: i64 = 2000;
const REJOIN_MILLIS: (i64, i64) = (500, 5000);
/// A shorter stall of the driver is never taken for a cut, however short the node timeout is.
const MIN_STALL_MILLIS: i64 = 1000;

#[derive(Default)]
pub struct Health {
    is_up: bool,
    is_covered: bool,
    has_majority: bool,
    has_suspects: bool,
    voters: usize,
    first_tick: Option<Timestamp>,
    last_cut_off: Option<Timestamp>,
}

impl Health {
    /// As of the last survey.
    pub fn quorum(&self) -> usize {
        self.voters / 2 + 1
    }

    pub fn has_suspects(&self) -> bool {
        self.has_suspects
    }

    pub fn presume_up(&mut self) {
        self.is_up = true;
    }

    pub fn expect_suspects(&mut self) {
        self.has_suspects = true;
    }
}

impl Member {
    pub fn is_up(&self) -> bool {
        self.health.is_up
    }

    /// The peers hear nothing from a node whose driver is stuck, on a disk for one, and may replace
    /// it. So anyone may call this, and it stops the writes as a cut would.
    pub fn notice_stall(&mut self) {
        let patience = self.options.node_timeout.max(MIN_STALL_MILLIS);
        if self.health.first_tick.is_none() || self.millis_since(self.ticked) <= patience {
            return;
        }
        let myself = self.view.myself();
        // Besides its replicas, that is a master which it has replaced and which may not know.
        if myself.is_voter() && self.view.peers().any(|node| node.group == myself.group) {
            self.health.last_cut_off = Some(self.now);
            self.set_state(false);
        }
    }

    pub(super) fn survey(&mut self) {
        let (mut covered, mut voters, mut reachable) = (0, 0, 0);
        for node in self.view.owners() {
            covered += if node.has_failed() { 0 } else { node.slots.len() };
            voters += 1;
            reachable += usize::from(node.is_up());
        }
        // The time in the minority lasted until now.
        if !self.health.has_majority && self.health.voters > 0 {
            self.health.last_cut_off = Some(self.now);
        }
        let health = &mut self.health;
        (health.is_covered, health.voters) = (covered == SLOT_COUNT, voters);
        health.has_majority = reachable >= health.quorum();
        health.has_suspects = self.view.nodes.iter().any(|it| it.condition == Condition::Suspected);
        self.decide();
    }

    pub(super) fn judge(&mut self) {
        self.health.first_tick.get_or_insert(self.now);
        self.digest();
        self.decide();
    }

    fn decide(&mut self) {
        let health = &self.health;
        let rejoin = self.options.node_timeout.clamp(REJOIN_MILLIS.0, REJOIN_MILLIS.1);
        let has_waited = health.first_tick.is_some_and(|at| self.millis_since(at) >= START_MILLIS)
            && health.last_cut_off.is_none_or(|at| self.millis_since(at) >= rejoin);
        let may_serve = health.is_up || has_waited || !self.view.myself().is_master();
        let is_whole = health.is_covered || !self.options.needs_full_coverage;
        self.set_state(is_whole && health.has_majority && may_serve);
    }

    /// A replica that has just been elected has nothing more to wait for.
    pub(super) fn skip_rejoin_delay(&mut self) {
        self.survey();
        (self.health.first_tick, self.health.last_cut_off) = (Some(Timestamp::default()), None);
    }

    fn set_state(&mut self, is_up: bool) {
        if std::mem::replace(&mut self.health.is_up, is_up) == is_up {
            return;
        }
        self.due.routes = true;
        if is_up {
            tracing::info!("Cluster state changed: ok");
        } else {
            tracing::warn!("Cluster state changed: fail");
        }
    }
}
