//! Finding out that a node has failed.
//!
//! A node that leaves a ping unanswered for `cluster-node-timeout` is *suspected*. A node that
//! suspects it, and has fresh reports of the same from a majority of the masters, declares it
//! *failed* and tells all. That agreement is loose, and only starts an election: safety rests on
//! the votes.

use super::Member;
use crate::cluster::id::NodeId;
use crate::cluster::node::{Condition, Node};
use crate::cluster::wire::{Body, Kind};

/// This often, the one of a few random peers that has been silent longest is pinged.
const SAMPLE_MILLIS: i64 = 1000;
const SAMPLE_SIZE: usize = 5;

impl Member {
    /// How many masters have lately reported that they cannot reach the node.
    pub fn report_count(&self, node: &Node) -> usize {
        let is_fresh = |time| self.millis_since(time) <= 2 * self.options.node_timeout;
        node.history.reports.iter().filter(|(_, time)| is_fresh(*time)).count()
    }

    pub(super) fn probe_peers(&mut self) {
        let (now, timeout) = (self.now.0, self.options.node_timeout);
        let (mut links, mut silent) = (Vec::new(), Vec::new());
        for node in self.view.nodes.iter() {
            let contact = &node.contact;
            if let Some(asked) = contact.asked {
                // Any message shows life: the answer may be stuck behind much published data.
                if now - asked.0.max(contact.heard.0) > timeout && node.is_up() {
                    silent.extend((!node.is_in_handshake()).then_some(node.id));
                }
            } else if now - contact.answered.0 > self.options.ping_interval
                // Others can vouch for a node's life, but only it can tell its role and slots.
                || now - contact.heard.0 > 2 * timeout
            {
                links.extend(contact.outbound.filter(|_| contact.is_connected));
            }
        }
        links.into_iter().for_each(|link| self.beat(link, Kind::Ping));
        silent.into_iter().for_each(|id| self.suspect(id));
        self.probe_at_random();
    }

    pub(super) fn take_answer(&mut self, id: NodeId) {
        let node = &mut self.view.nodes[id];
        (node.contact.asked, node.contact.answered) = (None, self.now);
        match node.condition {
            Condition::Up => {}
            Condition::Suspected => (node.condition, self.due.survey) = (Condition::Up, true),
            // Its replicas get time to replace it, in case it fails again.
            Condition::Failed { since }
                if node.is_voter() && self.now.0 - since.0 <= 2 * self.options.node_timeout => {}
            Condition::Failed { .. } => {
                tracing::info!("Node {} is reachable again", node.label());
                node.condition = Condition::Up;
                self.note_change();
            }
        }
    }

    pub(super) fn take_report(&mut self, reporter: NodeId, id: NodeId) {
        if !self.view.nodes[reporter].is_master() {
            return;
        }
        let reports = &mut self.view.nodes[id].history.reports;
        if let Some((_, time)) = reports.iter_mut().find(|(earlier, _)| *earlier == reporter) {
            *time = self.now;
        } else {
            reports.push((reporter, self.now));
            let label = |id| self.view.nodes[id].label();
            tracing::debug!(
                "Node {} reported node {} as not reachable",
                label(reporter),
                label(id)
            );
        }
        self.weigh_reports(id);
    }

    pub(super) fn take_verdict(&mut self, sender: NodeId, id: NodeId) {
        if self.is_peer(id) && !self.view.nodes[id].has_failed() {
            let (failed, sender) = (self.view.nodes[id].label(), self.view.nodes[sender].label());
            tracing::info!("Node {failed} has failed, says {sender}");
            self.mark_failed(id);
        }
    }

    fn probe_at_random(&mut self) {
        if self.millis_since(self.sampled) < SAMPLE_MILLIS {
            return;
        }
        self.sampled = self.now;
        let sample = (0..SAMPLE_SIZE).map(|_| &self.view.nodes.pick(&mut self.random).contact);
        let idle = sample.filter(|contact| contact.is_connected && contact.asked.is_none());
        if let Some(link) = idle.min_by_key(|contact| contact.answered).and_then(|it| it.outbound) {
            self.beat(link, Kind::Ping);
        }
    }

    fn suspect(&mut self, id: NodeId) {
        tracing::debug!("Node {} does not answer", self.view.nodes[id].label());
        (self.view.nodes[id].condition, self.due.survey) = (Condition::Suspected, true);
        self.health.expect_suspects();
        self.weigh_reports(id);
        // Its replicas need a majority's reports soonest, so they need not wait for the next ping.
        if self.view.myself().is_voter() {
            self.tell_peers(|node| node.master() == Some(id));
        }
    }

    fn weigh_reports(&mut self, id: NodeId) {
        let node = &self.view.nodes[id];
        if node.condition != Condition::Suspected {
            return;
        }
        let own = usize::from(self.view.myself().is_master());
        if self.report_count(node) + own >= self.health.quorum() {
            tracing::info!("Node {} has failed, by the reports of most masters", node.label());
            self.mark_failed(id);
            self.broadcast(Body::Fail(id), |_| true);
        }
    }

    fn mark_failed(&mut self, id: NodeId) {
        self.view.nodes[id].condition = Condition::Failed { since: self.now };
        self.note_change();
    }
}
