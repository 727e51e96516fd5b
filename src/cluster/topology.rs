//! One node's picture of the cluster. Apart from its contact with each peer, `nodes.conf` keeps it.

use std::collections::BTreeMap;
use std::ops::{Index, IndexMut};

use super::id::{GroupId, NodeId};
use super::node::{Node, Role};
use crate::base::clock::Timestamp;
use crate::base::slot::Slot;
use crate::base::slot_set::SlotSet;

pub struct Topology {
    pub me: NodeId,
    pub nodes: Nodes,
    /// The highest epoch that this node has heard of.
    pub current_epoch: u64,
    pub last_vote_epoch: u64,
    pub transfers: BTreeMap<Slot, Transfer>,
}

/// A slot whose keys an operator is moving.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Transfer {
    To(NodeId),
    From(NodeId),
}

/// In the order of their ids. No two have the same slot.
#[derive(Default)]
pub struct Nodes(Vec<Node>);

/// A master first, and the nodes that hold or held a copy of its data.
pub type Group<'a> = Vec<&'a Node>;

impl Topology {
    /// A master that has no slot and knows nobody.
    pub fn alone(random: &mut fastrand::Rng, now: Timestamp) -> Self {
        let (me, mut nodes) = (NodeId::random(random), Nodes::default());
        nodes.add(Node::new(me, GroupId::random(random), Role::Master, now));
        Self { me, nodes, current_epoch: 0, last_vote_epoch: 0, transfers: BTreeMap::new() }
    }

    /// What a server that emulates a cluster shows.
    pub fn with_every_slot(mut self) -> Self {
        self.myself_mut().slots = SlotSet::full();
        (self.myself_mut().config_epoch, self.current_epoch) = (1, 1);
        self
    }

    pub fn myself(&self) -> &Node {
        &self.nodes[self.me]
    }

    pub fn myself_mut(&mut self) -> &mut Node {
        &mut self.nodes[self.me]
    }

    pub fn peers(&self) -> impl Iterator<Item = &Node> {
        self.nodes.iter().filter(|node| node.id != self.me && !node.is_in_handshake())
    }

    pub fn master_of(&self, node: &Node) -> Option<&Node> {
        self.nodes.get(node.master()?)
    }

    /// The node whose slots and epoch stand for this one: its master, or else itself.
    pub fn head_of<'a>(&'a self, node: &'a Node) -> &'a Node {
        self.master_of(node).unwrap_or(node)
    }

    pub fn replicas_of(&self, master: NodeId) -> impl Iterator<Item = &Node> {
        self.nodes.iter().filter(move |node| node.master() == Some(master))
    }

    pub fn owner_of(&self, slot: Slot) -> Option<&Node> {
        self.nodes.iter().find(|node| node.slots.contains(slot))
    }

    pub fn owners(&self) -> impl Iterator<Item = &Node> {
        self.nodes.iter().filter(|node| !node.slots.is_empty())
    }

    pub fn assigned_slots(&self) -> SlotSet {
        self.owners().fold(SlotSet::default(), |all, node| all.with(&node.slots))
    }

    pub fn voter_count(&self) -> usize {
        self.nodes.iter().filter(|node| node.is_voter()).count()
    }

    pub fn quorum(&self) -> usize {
        self.voter_count() / 2 + 1
    }

    /// Redis 7.0 has no names for groups, so two masters with slots may seem to share one.
    pub fn groups(&self) -> Vec<Group<'_>> {
        let mut groups: Vec<Group> = self.owners().map(|owner| vec![owner]).collect();
        let mut others: Vec<_> = self.nodes.iter().filter(|node| node.slots.is_empty()).collect();
        others.sort_by_key(|node| node.is_replica());
        for node in others.into_iter().filter(|node| !node.is_in_handshake()) {
            let by_master = groups.iter().position(|group| Some(group[0].id) == node.master());
            match by_master.or_else(|| groups.iter().position(|all| all[0].group == node.group)) {
                Some(index) => groups[index].push(node),
                None => groups.push(vec![node]),
            }
        }
        groups
    }

    /// Takes the slots from whoever has them, and gives them to `owner` if there is one.
    pub(super) fn assign(&mut self, slots: &SlotSet, owner: Option<NodeId>) {
        for node in self.nodes.iter_mut() {
            if Some(node.id) == owner {
                node.slots = node.slots.with(slots);
            } else if !node.slots.is_empty() {
                node.slots = node.slots.without(slots);
            }
        }
    }

    /// Redis 7.2 refuses a file in which a replica's group is not its master's.
    pub(super) fn align_groups(&mut self) {
        let heads: Vec<_> = self.nodes.iter().map(|node| self.root_of(node).group).collect();
        self.nodes.iter_mut().zip(heads).for_each(|(node, group)| node.group = group);
    }

    /// For a moment a replica may follow a replica, and even in a circle.
    fn root_of<'a>(&'a self, node: &'a Node) -> &'a Node {
        let chain = || std::iter::successors(Some(node), |node| self.master_of(node));
        let end = chain().take(self.nodes.len()).find(|node| self.master_of(node).is_none());
        let circle = || chain().skip(self.nodes.len()).take(self.nodes.len());
        end.or_else(|| circle().min_by_key(|node| node.id)).unwrap_or(node)
    }
}

impl Transfer {
    pub fn peer(self) -> NodeId {
        let (Self::To(peer) | Self::From(peer)) = self;
        peer
    }
}

impl Nodes {
    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn get(&self, id: NodeId) -> Option<&Node> {
        Some(&self.0[self.place_of(id).ok()?])
    }

    pub fn get_mut(&mut self, id: NodeId) -> Option<&mut Node> {
        self.place_of(id).ok().map(|place| &mut self.0[place])
    }

    pub fn iter(&self) -> std::slice::Iter<'_, Node> {
        self.0.iter()
    }

    pub fn iter_mut(&mut self) -> std::slice::IterMut<'_, Node> {
        self.0.iter_mut()
    }

    pub fn pick(&self, random: &mut fastrand::Rng) -> &Node {
        &self.0[random.usize(..self.0.len())]
    }

    /// Takes the place of any node with the same id.
    pub fn add(&mut self, node: Node) {
        match self.place_of(node.id) {
            Ok(place) => self.0[place] = node,
            Err(place) => self.0.insert(place, node),
        }
    }

    pub fn remove(&mut self, id: NodeId) -> Option<Node> {
        self.place_of(id).ok().map(|place| self.0.remove(place))
    }

    fn place_of(&self, id: NodeId) -> Result<usize, usize> {
        self.0.binary_search_by(|node| node.id.cmp(&id))
    }
}

impl Index<NodeId> for Nodes {
    type Output = Node;

    fn index(&self, id: NodeId) -> &Node {
        self.get(id).expect("a node that was just seen")
    }
}

impl IndexMut<NodeId> for Nodes {
    fn index_mut(&mut self, id: NodeId) -> &mut Node {
        self.get_mut(id).expect("a node that was just seen")
    }
}
