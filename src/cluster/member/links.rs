//! The connections to peers. Each pair of nodes has two: a node pings on the one that it opened.

use std::collections::BTreeMap;
use std::net::IpAddr;

use super::{Action, Member};
use crate::base::clock::Timestamp;
use crate::base::limits::{MAX_STRANGER_LINKS, STRANGER_LINK_TIME};
use crate::cluster::id::NodeId;
use crate::cluster::node::Role;
use crate::cluster::wire::Kind;

/// Never used twice.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct LinkId(pub u64);

#[derive(Clone, Copy)]
pub struct Ends {
    pub local: IpAddr,
    pub remote: IpAddr,
}

pub struct Link {
    /// `None` while no known node has spoken on an inbound link.
    pub node: Option<NodeId>,
    pub is_outbound: bool,
    pub created: Timestamp,
    /// The bytes that wait to be sent.
    pub backlog: usize,
    /// `None` until it is established.
    pub(super) ends: Option<Ends>,
    /// When a message last came, or bytes last went.
    active: Timestamp,
}

#[derive(Default)]
pub struct Links {
    open: BTreeMap<LinkId, Link>,
    last_id: u64,
}

impl Links {
    pub fn get(&self, link: LinkId) -> Option<&Link> {
        self.open.get(&link)
    }

    pub fn get_mut(&mut self, link: LinkId) -> Option<&mut Link> {
        self.open.get_mut(&link)
    }

    pub fn is_outbound(&self, link: LinkId) -> bool {
        self.get(link).is_some_and(|link| link.is_outbound)
    }

    /// Says whether the link is still open.
    pub fn hear(&mut self, link: LinkId, now: Timestamp) -> bool {
        self.get_mut(link).map(|link| link.active = now).is_some()
    }

    fn add(&mut self, node: Option<NodeId>, ends: Option<Ends>, now: Timestamp) -> LinkId {
        self.last_id += 1;
        let is_outbound = node.is_some();
        let link = Link { node, is_outbound, created: now, backlog: 0, ends, active: now };
        self.open.insert(LinkId(self.last_id), link);
        LinkId(self.last_id)
    }

    /// The oldest first.
    fn strangers(&self) -> impl Iterator<Item = (LinkId, &Link)> {
        self.open.iter().filter(|(_, link)| link.node.is_none()).map(|(id, link)| (*id, link))
    }
}

impl Member {
    pub fn link(&self, link: LinkId) -> Option<&Link> {
        self.links.get(link)
    }

    /// For the link's decoder. A stranger cannot make this node hold much.
    pub fn payload_limit(&self, link: LinkId) -> usize {
        self.links
            .get(link)
            .and_then(|link| link.node)
            .map_or(0, |_| self.options.max_payload_bytes)
    }

    pub fn links(&self) -> impl Iterator<Item = &Link> {
        self.links.open.values()
    }

    pub fn accepted(&mut self, ends: Ends) -> LinkId {
        let oldest = self.links.strangers().next().map(|(link, _)| link);
        if let Some(oldest) =
            oldest.filter(|_| self.links.strangers().count() >= MAX_STRANGER_LINKS)
        {
            self.close(oldest);
        }
        self.links.add(None, Some(ends), self.now)
    }

    pub fn connected(&mut self, link: LinkId, ends: Ends) {
        let Some(state) = self.links.get_mut(link) else { return };
        state.ends = Some(ends);
        let Some(node) = state.node.and_then(|id| self.view.nodes.get_mut(id)) else { return };
        node.contact.is_connected = true;
        let must_meet = node.role == Role::Handshake { must_meet: true };
        self.greet(link, if must_meet { Kind::Meet } else { Kind::Ping });
    }

    pub fn sent(&mut self, link: LinkId, len: usize) {
        if let Some(link) = self.links.get_mut(link) {
            (link.backlog, link.active) = (link.backlog.saturating_sub(len), self.now);
        }
    }

    /// The driver has lost the link, or has found it unusable.
    pub fn closed(&mut self, link: LinkId) {
        let Some(state) = self.links.open.remove(&link) else { return };
        let Some(node) = state.node.and_then(|id| self.view.nodes.get_mut(id)) else { return };
        if state.is_outbound {
            (node.contact.outbound, node.contact.is_connected) = (None, false);
        } else {
            node.contact.inbound = None;
        }
    }

    pub fn close(&mut self, link: LinkId) {
        self.closed(link);
        self.actions.push(Action::Close(link));
    }

    /// A known node has spoken on an inbound link, so an earlier one of its is dead.
    pub(super) fn attach(&mut self, link: LinkId, id: NodeId) {
        if let Some(earlier) = self.view.nodes[id].contact.inbound {
            self.close(earlier);
        }
        if let Some(state) = self.links.get_mut(link) {
            (state.node, self.view.nodes[id].contact.inbound) = (Some(id), Some(link));
        }
    }

    pub(super) fn tend_links(&mut self) {
        let timeout = self.options.node_timeout;
        let patience = (STRANGER_LINK_TIME.as_millis() as i64).max(2 * timeout);
        let idle = self.links.strangers().filter(|(_, it)| self.millis_since(it.active) > patience);
        let mut useless: Vec<_> = idle.map(|(link, _)| link).collect();
        // The fault may lie with the connection and not with the node, so a new one gets half the
        // timeout to find out.
        let is_long_ago = |time| self.millis_since(time) > timeout / 2;
        let is_stuck = |link: &Link| is_long_ago(link.active) && is_long_ago(link.created);
        for contact in self.view.nodes.iter().map(|node| &node.contact) {
            if contact.asked.is_some_and(is_long_ago) {
                let link = contact.outbound;
                useless.extend(link.filter(|&link| self.links.get(link).is_some_and(is_stuck)));
            }
        }
        useless.into_iter().for_each(|link| self.close(link));
        self.dial_peers();
    }

    pub(super) fn dial_peers(&mut self) {
        for node in self.view.nodes.iter_mut() {
            if node.contact.outbound.is_some() || node.id == self.view.me {
                continue;
            }
            // A node that cannot even be connected to owes an answer as well.
            node.contact.asked.get_or_insert(self.now);
            if !node.has_lost_address {
                let link = self.links.add(Some(node.id), None, self.now);
                let (host, port) = (node.address.host.clone(), node.address.bus_port);
                node.contact.outbound = Some(link);
                self.actions.push(Action::Connect { link, host, port });
            }
        }
    }
}
