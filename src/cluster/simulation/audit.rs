//! What must hold at every moment of a simulation, and what must hold in the end.

use std::collections::{BTreeMap, BTreeSet};

use super::World;
use crate::base::slot_set::SlotSet;
use crate::cluster::id::NodeId;
use crate::cluster::node::Node;
use crate::cluster::topology::Topology;
use crate::cluster::wire::{Body, Message};

#[derive(Default)]
pub struct Audit {
    /// An operator takes epochs without votes, which may collide with an election's.
    pub allows_collisions: bool,
    /// Every slot that each master has ever held as its own, by its epoch at the time.
    claims: BTreeMap<u64, BTreeMap<NodeId, SlotSet>>,
    votes: BTreeSet<(NodeId, u64)>,
}

impl Audit {
    pub fn vote_count(&self) -> usize {
        self.votes.len()
    }

    pub(super) fn note_claim(&mut self, view: &Topology) {
        let myself = view.myself();
        if myself.slots.is_empty() || self.allows_collisions {
            return;
        }
        let claims = self.claims.entry(myself.config_epoch).or_default();
        for (rival, slots) in claims.iter().filter(|(id, _)| **id != myself.id) {
            let (shared, epoch) = (slots.shared_with(&myself.slots), myself.config_epoch);
            assert!(
                shared.is_empty(),
                "{rival} and {} have {shared:?} in epoch {epoch}",
                myself.id
            );
        }
        let own = claims.entry(myself.id).or_default();
        if *own != myself.slots {
            *own = own.with(&myself.slots);
        }
    }

    pub(super) fn note_message(&mut self, Message { header, body }: &Message) {
        if matches!(body, Body::Vote) {
            let vote = (header.sender, header.current_epoch);
            assert!(self.votes.insert(vote), "a second vote by {vote:?}");
        }
    }
}

impl World {
    /// `None` if every running node serves, and knows each other one as that knows itself.
    pub fn disagreement(&self) -> Option<String> {
        let own: Vec<_> = self.running().map(|index| self.member(index).view().myself()).collect();
        let mut epochs = BTreeSet::new();
        if !own.iter().filter(|node| node.is_master()).all(|node| epochs.insert(node.config_epoch))
        {
            return Some("two masters share an epoch".into());
        }
        for index in self.running() {
            let view = self.member(index).view();
            if !self.member(index).is_up() || !view.head_of(view.myself()).is_master() {
                return Some(format!("host {index} does not serve:\n{}", view.to_file()));
            }
            for truth in &own {
                if !view.nodes.get(truth.id).is_some_and(|seen| is_true_to(seen, truth)) {
                    let (id, file) = (truth.id, view.to_file());
                    return Some(format!("host {index} is wrong about {id}:\n{file}"));
                }
            }
        }
        None
    }
}

fn is_true_to(seen: &Node, truth: &Node) -> bool {
    seen.is_up()
        && (seen.role, seen.group) == (truth.role, truth.group)
        && seen.slots == truth.slots
        && (truth.is_replica() || seen.config_epoch == truth.config_epoch)
}
