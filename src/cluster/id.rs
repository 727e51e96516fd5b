//! The names of nodes and of shards.

use std::fmt;

pub const ID_BYTES: usize = 40;

/// Lower-case letters and digits. Ties between nodes are broken by this type's order.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct NodeId([u8; ID_BYTES]);

/// The name that a master shares with its replicas. Redis calls such a group a shard.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct GroupId(pub NodeId);

impl NodeId {
    pub fn parse(text: &[u8]) -> Option<Self> {
        let id: [u8; ID_BYTES] = text.try_into().ok()?;
        id.iter().all(|byte| matches!(byte, b'0'..=b'9' | b'a'..=b'z')).then_some(Self(id))
    }

    pub fn random(random: &mut fastrand::Rng) -> Self {
        Self(std::array::from_fn(|_| b"0123456789abcdef"[random.usize(..16)]))
    }

    pub fn bytes(&self) -> &[u8] {
        &self.0
    }
}

impl GroupId {
    pub fn random(random: &mut fastrand::Rng) -> Self {
        Self(NodeId::random(random))
    }
}

impl fmt::Display for NodeId {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&String::from_utf8_lossy(&self.0))
    }
}

impl fmt::Debug for NodeId {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, formatter)
    }
}
