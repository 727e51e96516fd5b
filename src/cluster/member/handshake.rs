//! Who is at the other end of a link, and how nodes come to know and to forget each other.
//!
//! A node listens only to nodes that it knows. It takes in a new one when an operator names it,
//! when that one sends MEET, or when a known node tells of it. Two clusters therefore do not merge
//! because an address has changed hands.

use super::{LinkId, Member};
use crate::base::limits::{MAX_BANS, MAX_CLUSTER_NODES};
use crate::cluster::id::{GroupId, NodeId};
use crate::cluster::node::{Address, Node, Role};
use crate::cluster::wire::{Body, Header, Kind};

const MIN_HANDSHAKE_MILLIS: i64 = 1000;
/// For this long a forgotten node is not taken in again on the word of others.
pub const BAN_SECONDS: u64 = 60;
/// Valkey can be set to ask for longer.
const MAX_BAN_SECONDS: u64 = 24 * 60 * 60;

impl Member {
    /// Says whether the message comes from a known peer.
    pub(super) fn identify(&mut self, link: LinkId, header: &Header, body: &Body) -> bool {
        let Some(state) = self.links.get(link) else { return false };
        let (sender, is_outbound) = (header.sender, state.is_outbound);
        let Some(expected) = state.node else {
            let is_known = self.is_peer(sender);
            if is_known {
                self.attach(link, sender);
            }
            return is_known;
        };
        if self.view.nodes[expected].is_in_handshake() {
            return matches!(body, Body::Heartbeat(Kind::Pong, _))
                && self.finish_handshake(link, expected, header);
        }
        if sender != expected {
            self.close(link);
            if is_outbound {
                let node = &mut self.view.nodes[expected];
                tracing::warn!("Node {sender} answers at the address of {}", node.label());
                (node.address, node.has_lost_address) = (Address::default(), true);
                self.note_change();
            }
        }
        sender == expected
    }

    /// Even a stranger gets its answer, by which it finishes its own handshake.
    pub(super) fn answer(&mut self, link: LinkId, kind: Kind, header: &Header, is_known: bool) {
        let Some(ends) = self.links.get(link).and_then(|link| link.ends) else { return };
        if kind == Kind::Pong {
            return;
        }
        if kind == Kind::Meet || !self.knows_own_host {
            self.take_own_host(ends.local.to_string());
        }
        if kind == Kind::Meet && !is_known && header.sender != self.view.me {
            self.begin_handshake(self.stated_address(link, header), false);
        }
        self.beat(link, Kind::Pong);
    }

    /// Says whether there is room for the node.
    pub(super) fn begin_handshake(&mut self, address: Address, must_meet: bool) -> bool {
        if self.view.nodes.iter().any(|node| node.is_in_handshake() && node.address == address) {
            return true;
        }
        let id = NodeId::random(&mut self.random);
        self.add_node(id, Role::Handshake { must_meet }, address).is_some()
    }

    pub(super) fn add_node(&mut self, id: NodeId, role: Role, at: Address) -> Option<&mut Node> {
        if self.view.nodes.len() >= MAX_CLUSTER_NODES {
            return None;
        }
        let node = Node::new(id, GroupId::random(&mut self.random), role, self.now);
        if !node.is_in_handshake() {
            self.note_change();
        }
        self.view.nodes.add(Node { address: at, ..node });
        self.view.nodes.get_mut(id)
    }

    pub(super) fn expire_handshakes(&mut self) {
        let patience = self.options.node_timeout.max(MIN_HANDSHAKE_MILLIS);
        let waiting = self.view.nodes.iter().filter(|node| node.is_in_handshake());
        let late = waiting.filter(|node| self.millis_since(node.history.added) > patience);
        for id in late.map(|node| node.id).collect::<Vec<_>>() {
            let Address { host, bus_port, .. } = &self.view.nodes[id].address;
            tracing::info!("No cluster node answers at {host}:{bus_port}");
            self.remove_node(id);
        }
    }

    /// A node's own word on where it is, which comes on a link other than the one to it.
    pub(super) fn take_address(&mut self, link: LinkId, header: &Header) {
        self.relocate(header.sender, self.stated_address(link, header));
    }

    pub(super) fn relocate(&mut self, id: NodeId, address: Address) {
        let node = &mut self.view.nodes[id];
        if node.address == address || address.host.is_empty() {
            return;
        }
        tracing::info!("Node {} is now at {}:{}", node.label(), address.host, address.port);
        let has_moved =
            (&node.address.host, node.address.bus_port) != (&address.host, address.bus_port);
        (node.address, node.has_lost_address) = (address, false);
        if let Some(link) = node.contact.outbound.filter(|_| has_moved) {
            self.close(link);
        }
        self.note_change();
    }

    pub(super) fn take_ban(&mut self, id: NodeId, seconds: u64) {
        if self.is_peer(id) && self.view.myself().master() != Some(id) {
            self.ban(id, seconds.min(MAX_BAN_SECONDS));
        }
    }

    pub(super) fn ban(&mut self, id: NodeId, seconds: u64) {
        let soonest = self.bans.iter().min_by_key(|(_, end)| **end).map(|(id, _)| *id);
        if let Some(soonest) = soonest.filter(|_| self.bans.len() >= MAX_BANS) {
            self.bans.remove(&soonest);
        }
        self.bans.insert(id, self.in_millis(seconds as i64 * 1000));
        self.remove_node(id);
    }

    pub(super) fn remove_node(&mut self, id: NodeId) {
        let Some(gone) = self.view.nodes.remove(id) else { return };
        gone.contact.outbound.into_iter().chain(gone.contact.inbound).for_each(|it| self.close(it));
        for node in self.view.nodes.iter_mut() {
            node.history.reports.retain(|(reporter, _)| *reporter != id);
            if node.master() == Some(id) {
                node.role = Role::Replica(None);
            }
        }
        if !gone.is_in_handshake() {
            self.view.transfers.retain(|_, transfer| transfer.peer() != id);
            self.disowned = self.disowned.without(&gone.slots);
            self.release_master(gone.master());
            self.note_change();
        }
    }

    pub(super) fn is_peer(&self, id: NodeId) -> bool {
        id != self.view.me && self.view.nodes.get(id).is_some_and(|node| !node.is_in_handshake())
    }

    /// Where others reach this node is the best guess at its address, and a stored one may be stale.
    pub fn take_own_host(&mut self, seen: String) {
        self.knows_own_host = true;
        if self.options.address.host.is_empty() && self.view.myself().address.host != seen {
            tracing::debug!("This node's address in the cluster is {seen}");
            self.view.myself_mut().address.host = seen;
            self.due.save = true;
        }
    }

    /// Says whether the node is new, and so keeps the link.
    fn finish_handshake(&mut self, link: LinkId, made_up: NodeId, header: &Header) -> bool {
        let (id, address) = (header.sender, self.stated_address(link, header));
        if self.view.nodes.get(id).is_some() {
            self.remove_node(made_up);
            if self.is_peer(id) {
                self.relocate(id, address);
            }
            return false;
        }
        let Some(node) = self.view.nodes.remove(made_up) else { return false };
        // An operator names only one of the clients' ports.
        let address = Address { port: address.port, tls_port: address.tls_port, ..node.address };
        self.view.nodes.add(Node { id, role: Role::Unknown, address, ..node });
        if let Some(link) = self.links.get_mut(link) {
            link.node = Some(id);
        }
        self.note_change();
        // The sooner all hear of each other, the sooner a new cluster is whole.
        self.due.announcement = true;
        true
    }

    fn stated_address(&self, link: LinkId, header: &Header) -> Address {
        let mut address = header.address.clone();
        if let Some(ends) = self.links.get(link).and_then(|link| link.ends)
            && address.host.is_empty()
        {
            address.host = ends.remote.to_string();
        }
        address
    }
}
