//! The table that cores route commands by. A change to the cluster makes a new one.

use std::collections::{BTreeMap, BTreeSet};

use crate::base::slot::{SLOT_COUNT, Slot};
use crate::config::EndpointType;

/// The default is a master in a cluster that is down, where no slot has an owner.
#[derive(Clone, PartialEq, Eq)]
pub struct Routes {
    pub is_up: bool,
    /// The node that this one is a replica of.
    pub master: Option<NodeIndex>,
    /// The slots whose keys are leaving, and where they go.
    pub migrating: BTreeMap<Slot, NodeIndex>,
    pub importing: BTreeSet<Slot>,
    endpoints: Vec<Endpoint>,
    owners: Box<[Option<NodeIndex>]>,
}

/// A node's place in one table of routes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NodeIndex(u32);

/// Where clients reach a node. What is not known is empty, or 0.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Endpoint {
    pub ip: String,
    pub hostname: String,
    pub port: u16,
    pub tls_port: u16,
}

impl NodeIndex {
    pub const MYSELF: Self = Self(0);
}

impl Default for Routes {
    fn default() -> Self {
        Self {
            is_up: false,
            master: None,
            migrating: BTreeMap::new(),
            importing: BTreeSet::new(),
            endpoints: vec![Endpoint::default()],
            owners: vec![None; SLOT_COUNT].into(),
        }
    }
}

impl Routes {
    /// Adds a node other than this one.
    pub fn add_node(&mut self, endpoint: Endpoint) -> NodeIndex {
        self.endpoints.push(endpoint);
        NodeIndex(self.endpoints.len() as u32 - 1)
    }

    pub fn assign(&mut self, slot: Slot, owner: NodeIndex) {
        self.owners[slot.index()] = Some(owner);
    }

    pub fn owner(&self, slot: Slot) -> Option<NodeIndex> {
        self.owners[slot.index()]
    }

    pub fn endpoint(&self, node: NodeIndex) -> &Endpoint {
        &self.endpoints[node.0 as usize]
    }

    pub fn is_own(&self, slot: Slot) -> bool {
        self.owner(slot) == Some(NodeIndex::MYSELF)
    }

    /// Whether this node is a replica of the slot's owner.
    pub fn is_copied(&self, slot: Slot) -> bool {
        self.master.is_some() && self.owner(slot) == self.master
    }
}

impl Endpoint {
    /// An empty host tells a client to keep to the one that it has used.
    pub fn host(&self, preferred: EndpointType) -> &str {
        match preferred {
            EndpointType::Ip => &self.ip,
            EndpointType::Hostname if self.hostname.is_empty() => "?",
            EndpointType::Hostname => &self.hostname,
            EndpointType::Unknown => "",
        }
    }

    pub fn port_for(&self, is_tls: bool) -> u16 {
        if is_tls { self.tls_port } else { self.port }
    }
}
