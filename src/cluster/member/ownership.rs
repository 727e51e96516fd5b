//! Which master has which slot.
//!
//! A master claims its slots under its config epoch in every heartbeat, and the claim with the
//! highest epoch wins. An election gives its winner an epoch that no other has. An operator's
//! order takes one without asking, so two masters may come to share one, and then the one with the
//! lower id takes another.

use super::{LinkId, Member};
use crate::base::slot_set::SlotSet;
use crate::cluster::id::NodeId;
use crate::cluster::node::{Node, Role};
use crate::cluster::topology::Transfer;
use crate::cluster::wire::{Body, Claim, Header};

impl Member {
    /// Learns from the sender's claim, and corrects the sender where it is behind.
    pub(super) fn compare_slots(&mut self, link: LinkId, header: &Header) {
        let (sender, epoch) = (header.sender, header.config_epoch);
        if self.view.nodes[sender].is_master() {
            self.take_claim(&Claim { owner: sender, epoch, slots: header.slots.clone() });
        }
        if self.view.head_of(&self.view.nodes[sender]).slots == header.slots {
            return;
        }
        let newer = self.newer_claims(header).filter(|claim| claim.owner != sender);
        for claim in newer.collect::<Vec<_>>() {
            self.send(link, Body::Update(claim));
        }
    }

    /// The claims that beat the header's on some slot.
    pub(super) fn newer_claims(&self, header: &Header) -> impl Iterator<Item = Claim> {
        let newer = self.view.owners().filter(|node| node.config_epoch > header.config_epoch);
        let claim_of = |node: &Node| Claim {
            owner: node.id,
            epoch: node.config_epoch,
            slots: node.slots.without(&self.disowned),
        };
        let rivals = newer.filter(|node| !node.slots.shared_with(&header.slots).is_empty());
        rivals.map(claim_of).filter(|claim| !claim.slots.shared_with(&header.slots).is_empty())
    }

    /// Another node's word for a claim.
    pub(super) fn take_update(&mut self, claim: &Claim) {
        if self.is_peer(claim.owner) && self.view.nodes[claim.owner].config_epoch < claim.epoch {
            self.set_role(claim.owner, Role::Master);
            self.take_claim(claim);
        }
    }

    pub(super) fn break_tie(&mut self, header: &Header) {
        let myself = self.view.myself();
        let is_tied = myself.is_master()
            && myself.config_epoch == header.config_epoch
            && self.view.nodes[header.sender].is_master();
        if is_tied && myself.id < header.sender {
            tracing::debug!("Node {} has the same config epoch as this one", header.sender);
            self.take_next_epoch();
        }
    }

    /// Says whether it took a new epoch, which is needless if its own is the highest.
    pub fn bump_epoch(&mut self) -> bool {
        let own = self.view.myself().config_epoch;
        let is_behind = own == 0 || own < self.view.current_epoch;
        if is_behind {
            self.take_next_epoch();
            tracing::info!("This node's config epoch is now {}", self.view.current_epoch);
            self.due.announcement = true;
        }
        is_behind
    }

    pub(super) fn assign(&mut self, slots: &SlotSet, owner: Option<NodeId>) {
        let own = self.view.myself().slots.clone();
        // In a cluster that has replicas, a new master is meant to get one too.
        if let Some(id) = owner.filter(|&id| self.view.nodes[id].slots.is_empty())
            && self.view.nodes.iter().any(|node| node.master().is_some())
        {
            self.view.nodes[id].history.wants_replica = true;
        }
        self.view.assign(slots, owner);
        self.disowned = self.disowned.without(slots);
        self.due.announcement |= own != self.view.myself().slots;
        self.note_change();
    }

    pub(super) fn take_next_epoch(&mut self) {
        self.view.current_epoch = self.view.current_epoch.saturating_add(1);
        self.view.myself_mut().config_epoch = self.view.current_epoch;
        self.due.save = true;
    }

    fn take_claim(&mut self, claim: &Claim) {
        let owner = &mut self.view.nodes[claim.owner];
        let is_current = claim.epoch >= owner.config_epoch;
        if claim.epoch > owner.config_epoch {
            (owner.config_epoch, owner.history.epoch_rose) = (claim.epoch, self.now);
            self.view.current_epoch = self.view.current_epoch.max(claim.epoch);
            self.due.save = true;
        }
        if owner.slots == claim.slots && self.disowned.is_empty() {
            return;
        }
        if is_current {
            let dropped = owner.slots.without(&claim.slots);
            self.disowned = self.disowned.without(&owner.slots).with(&dropped);
        }
        let won = self.slots_won_by(claim);
        if !won.is_empty() {
            self.cede(&won, claim);
        }
    }

    fn slots_won_by(&self, claim: &Claim) -> SlotSet {
        let mut won = claim.slots.without(&self.view.nodes[claim.owner].slots);
        if won.is_empty() {
            return won;
        }
        // Only the operator ends an import.
        let imports = self.view.transfers.iter().filter(|(_, it)| matches!(it, Transfer::From(_)));
        won = won.without(&imports.map(|(slot, _)| *slot).collect());
        let stronger = self.view.owners().filter(|node| node.config_epoch >= claim.epoch);
        let held = stronger.fold(SlotSet::default(), |all, node| all.with(&node.slots));
        won.without(&held.without(&self.disowned))
    }

    fn cede(&mut self, won: &SlotSet, claim: &Claim) {
        let head = self.view.head_of(self.view.myself());
        let (head_id, lost) = (head.id, head.slots.shared_with(won));
        let is_emptied = !lost.is_empty() && lost == head.slots;
        let is_successor = self.view.nodes[claim.owner].group == head.group;
        self.assign(won, Some(claim.owner));
        if is_emptied
            && (is_successor || lost == claim.slots || self.options.allows_replica_migration)
        {
            self.follow(claim.owner);
        } else if head_id == self.view.me {
            self.due.lost = self.due.lost.with(&lost);
        }
    }
}
