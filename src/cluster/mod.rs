//! Redis Cluster, with no I/O: the bus's protocol, `nodes.conf`, and which node serves which slot.

mod file;
mod id;
mod member;
mod node;
mod routes;
#[cfg(test)]
mod simulation;
mod topology;
mod wire;

pub use self::member::{
    Action, Ends, LinkId, Member, Options, Output, Progress, Refusal, SlotOrder, Urgency, bus_port,
};
pub use self::node::{Address, BUS_PORT_OFFSET, Node};
pub use self::routes::{Endpoint, NodeIndex, Routes};
pub use self::topology::Topology;
pub use self::wire::{Decoder, Kind, Malformed, Publication};
