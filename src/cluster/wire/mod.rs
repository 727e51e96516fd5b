//! The messages of Redis's cluster bus, version 1.
//!
//! Numbers are big-endian, and texts are padded with zeros. Every message begins with a header of
//! 2,256 bytes in which the sender describes itself:
//!
//! ```text
//! "RCmb"  length:4  version:2  first port:2  kind:2  rumours:2
//! current epoch:8  config epoch:8  offset:8  sender:40  slots:2048  master:40  host:46
//! extensions:2  unused:30  second port:2  bus port:2  flags:2  is down:1  marks:1  unused:2
//! ```

mod decode;
mod encode;
#[cfg(test)]
mod tests;

use bytes::Bytes;

pub use self::decode::{Decoder, Malformed};
use super::id::{GroupId, NodeId};
use super::node::{Address, Condition, Node};
use crate::base::slot_set::SlotSet;

const SIGNATURE: &[u8] = b"RCmb";
const VERSION: u16 = 1;
const HEADER_BYTES: usize = 2256;
const HOST_BYTES: usize = 46;
/// An extension's length, kind and padding. Its whole length is a multiple of this as well.
const EXTENSION_HEAD_BYTES: usize = 8;

const MARK_PAUSED: u8 = 1;
const MARK_FORCED: u8 = 2;
const MARK_EXTENDED: u8 = 4;

const EXTENSION_HOSTNAME: u16 = 0;
const EXTENSION_NICKNAME: u16 = 1;
const EXTENSION_BAN: u16 = 2;
const EXTENSION_GROUP: u16 = 3;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Message {
    pub header: Header,
    pub body: Body,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Header {
    pub sender: NodeId,
    pub current_epoch: u64,
    /// From a replica, this and the slots are its master's.
    pub config_epoch: u64,
    pub slots: SlotSet,
    pub offset: u64,
    pub master: Option<NodeId>,
    /// With no host, the receiver takes the one that the link comes from.
    pub address: Address,
    pub flags: Flags,
    pub is_cluster_down: bool,
    /// The master takes no writes, so its offset is final.
    pub is_paused: bool,
    /// An operator asked for this election, so the master need not have failed.
    pub is_forced: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Body {
    /// Its kind is `Ping`, `Pong` or `Meet`.
    Heartbeat(Kind, Heartbeat),
    Fail(NodeId),
    Publish(Publication),
    VoteRequest,
    Vote,
    /// Corrects a node that is behind on who has some slots.
    Update(Claim),
    HandoverRequest,
    /// For one of Redis's modules, or of a later version. It is skipped.
    Foreign(u16),
}

/// In the order of their numbers on the wire.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Ping,
    Pong,
    Meet,
    Fail,
    Publish,
    VoteRequest,
    Vote,
    Update,
    HandoverRequest,
    Module,
    ShardPublish,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Heartbeat {
    pub rumours: Vec<Rumour>,
    pub hostname: String,
    pub nickname: String,
    /// Nodes that have been forgotten, and for how many more seconds they are to stay so.
    pub bans: Vec<(NodeId, u64)>,
    pub group: Option<GroupId>,
}

/// What the sender knows of a third node.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Rumour {
    pub id: NodeId,
    /// These two are in seconds since the Unix epoch, or zero.
    pub asked: u32,
    pub answered: u32,
    pub address: Address,
    pub flags: Flags,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Claim {
    pub owner: NodeId,
    pub epoch: u64,
    pub slots: SlotSet,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Publication {
    pub is_sharded: bool,
    pub channel: Bytes,
    pub payload: Bytes,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Flags(u16);

impl Flags {
    pub const MASTER: Self = Self(1);
    pub const REPLICA: Self = Self(2);
    pub const SUSPECTED: Self = Self(4);
    pub const FAILED: Self = Self(8);
    pub const MYSELF: Self = Self(16);
    pub const HANDSHAKE: Self = Self(32);
    pub const NO_ADDRESS: Self = Self(64);
    /// Redis copies this from the rumour by which it first hears of a node.
    pub const WANTS_REPLICA: Self = Self(256);
    pub const NO_FAILOVER: Self = Self(512);

    pub fn of(node: &Node, me: NodeId) -> Self {
        let facts = [
            (Self::MASTER, node.is_master()),
            (Self::REPLICA, node.is_replica()),
            (Self::SUSPECTED, matches!(node.condition, Condition::Suspected)),
            (Self::FAILED, node.has_failed()),
            (Self::MYSELF, node.id == me),
            (Self::HANDSHAKE, node.is_in_handshake()),
            (Self::NO_ADDRESS, node.has_lost_address),
            (Self::WANTS_REPLICA, node.history.wants_replica),
            (Self::NO_FAILOVER, node.declines_failover),
        ];
        Self(facts.iter().fold(0, |all, &(flag, holds)| if holds { all | flag.0 } else { all }))
    }

    pub fn has(self, flag: Self) -> bool {
        self.0 & flag.0 != 0
    }

    pub fn is_unreachable(self) -> bool {
        self.has(Self::SUSPECTED) || self.has(Self::FAILED)
    }
}

impl Kind {
    /// With their names in CLUSTER INFO.
    pub const ALL: [(Self, &str); 11] = [
        (Self::Ping, "ping"),
        (Self::Pong, "pong"),
        (Self::Meet, "meet"),
        (Self::Fail, "fail"),
        (Self::Publish, "publish"),
        (Self::VoteRequest, "auth-req"),
        (Self::Vote, "auth-ack"),
        (Self::Update, "update"),
        (Self::HandoverRequest, "mfstart"),
        (Self::Module, "module"),
        (Self::ShardPublish, "publishshard"),
    ];

    fn from_number(number: u16) -> Option<Self> {
        Self::ALL.get(usize::from(number)).map(|&(kind, _)| kind)
    }
}

impl Body {
    /// Its kind's number on the wire.
    pub fn number(&self) -> u16 {
        let kind = match self {
            Self::Heartbeat(kind, _) => *kind,
            Self::Fail(_) => Kind::Fail,
            Self::Publish(Publication { is_sharded: false, .. }) => Kind::Publish,
            Self::Publish(_) => Kind::ShardPublish,
            Self::VoteRequest => Kind::VoteRequest,
            Self::Vote => Kind::Vote,
            Self::Update(_) => Kind::Update,
            Self::HandoverRequest => Kind::HandoverRequest,
            Self::Foreign(number) => return *number,
        };
        kind as u16
    }
}
