//! What one node knows of another, or of itself.

use super::id::{GroupId, NodeId};
use super::member::LinkId;
use crate::base::clock::Timestamp;
use crate::base::slot_set::SlotSet;

/// The bus's port is this far above the clients', unless it is set.
pub const BUS_PORT_OFFSET: u16 = 10_000;

pub struct Node {
    pub id: NodeId,
    pub group: GroupId,
    pub address: Address,
    pub hostname: String,
    /// A name for people, which only the log shows.
    pub nickname: String,
    pub role: Role,
    pub condition: Condition,
    /// Another node now answers where this one was.
    pub has_lost_address: bool,
    pub declines_failover: bool,
    /// Of two masters that claim a slot, the one with the higher epoch has it.
    pub config_epoch: u64,
    pub slots: SlotSet,
    /// How much of its replication stream it had when it last said.
    pub offset: u64,
    pub contact: Contact,
    pub(super) history: History,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Address {
    /// An IP address, unless the node announces a name in its place. Empty if it is unknown.
    pub host: String,
    pub port: u16,
    pub tls_port: u16,
    pub bus_port: u16,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// Only its address is known so far, and its id is made up.
    Handshake {
        /// It has to be told to take this node in.
        must_meet: bool,
    },
    Unknown,
    Master,
    /// With its master, if that is a known node.
    Replica(Option<NodeId>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Condition {
    Up,
    /// It has not answered this node in time: Redis's PFAIL.
    Suspected,
    /// Most masters have agreed on that.
    Failed {
        since: Timestamp,
    },
}

#[derive(Default)]
pub struct Contact {
    pub outbound: Option<LinkId>,
    pub inbound: Option<LinkId>,
    /// The outbound link is established.
    pub is_connected: bool,
    /// Since when an answer is overdue.
    pub asked: Option<Timestamp>,
    /// When it last answered this node or, by their word, another.
    pub answered: Timestamp,
    /// When any message last came from it.
    pub heard: Timestamp,
    /// It sends the extensions of Redis 7.2, so it will not log a warning for each of ours.
    pub reads_extensions: bool,
}

#[derive(Default)]
pub(super) struct History {
    pub added: Timestamp,
    pub epoch_rose: Timestamp,
    /// When this node last voted to replace it, for whom, and in which epoch.
    pub voted_out: Option<(Timestamp, NodeId, u64)>,
    /// The masters that cannot reach it, and when each last said so.
    pub reports: Vec<(NodeId, Timestamp)>,
    /// It is meant to have a replica, so a spare one may move to it.
    pub wants_replica: bool,
    pub orphaned: Option<Timestamp>,
}

impl Node {
    pub fn new(id: NodeId, group: GroupId, role: Role, now: Timestamp) -> Self {
        Self {
            id,
            group,
            address: Address::default(),
            hostname: String::new(),
            nickname: String::new(),
            role,
            condition: Condition::Up,
            has_lost_address: false,
            declines_failover: false,
            config_epoch: 0,
            slots: SlotSet::default(),
            offset: 0,
            contact: Contact::default(),
            history: History { added: now, ..History::default() },
        }
    }

    pub fn is_master(&self) -> bool {
        matches!(self.role, Role::Master)
    }

    pub fn is_replica(&self) -> bool {
        matches!(self.role, Role::Replica(_))
    }

    pub fn is_in_handshake(&self) -> bool {
        matches!(self.role, Role::Handshake { .. })
    }

    /// Only masters with slots vote, and count towards a majority.
    pub fn is_voter(&self) -> bool {
        self.is_master() && !self.slots.is_empty()
    }

    pub fn is_up(&self) -> bool {
        matches!(self.condition, Condition::Up)
    }

    pub fn has_failed(&self) -> bool {
        matches!(self.condition, Condition::Failed { .. })
    }

    pub fn master(&self) -> Option<NodeId> {
        if let Role::Replica(master) = self.role { master } else { None }
    }

    /// How the log names it.
    pub fn label(&self) -> String {
        format!("{} ({})", self.id, self.nickname)
    }
}

impl Address {
    pub fn client_port(&self, is_tls: bool) -> u16 {
        if is_tls { self.tls_port } else { self.port }
    }

    /// The bus names first the clients' port that is of its own kind.
    pub fn from_bus_order(host: String, [first, second, bus_port]: [u16; 3], is_tls: bool) -> Self {
        let (port, tls_port) = if is_tls { (second, first) } else { (first, second) };
        Self { host, port, tls_port, bus_port }
    }
}

/// Whether a peer's text can stand in one field of `nodes.conf` and of CLUSTER NODES.
pub fn is_plain_word(text: &[u8]) -> bool {
    text.iter().all(|byte| byte.is_ascii_graphic() && !b",=@\"'\\".contains(byte))
}
