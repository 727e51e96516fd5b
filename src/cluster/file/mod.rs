//! The text of `nodes.conf`, whose lines are also the reply of CLUSTER NODES.
//!
//! It is written as Redis 7.2 does. Redis 7.0 reads that too, but takes the fields after a node's
//! hostname for part of it, until it hears from the node.

mod parse;
#[cfg(test)]
mod tests;

use std::fmt::Write;

use super::node::Node;
use super::topology::{Topology, Transfer};
use super::wire::Flags;

const FLAG_NAMES: [(Flags, &str); 8] = [
    (Flags::MYSELF, "myself"),
    (Flags::MASTER, "master"),
    (Flags::REPLICA, "slave"),
    (Flags::SUSPECTED, "fail?"),
    (Flags::FAILED, "fail"),
    (Flags::HANDSHAKE, "handshake"),
    (Flags::NO_ADDRESS, "noaddr"),
    (Flags::NO_FAILOVER, "nofailover"),
];

impl Topology {
    pub fn to_file(&self) -> String {
        let mut text = String::new();
        for node in self.nodes.iter().filter(|node| !node.is_in_handshake()) {
            let (address, group) = (&node.address, node.group.0);
            _ = write!(text, "{} {}:{}@{}", node.id, address.host, address.port, address.bus_port);
            _ = write!(text, ",{},tls-port={}", node.hostname, address.tls_port);
            if !node.nickname.is_empty() {
                _ = write!(text, ",nodename={}", node.nickname);
            }
            _ = write!(text, ",shard-id={group}");
            self.write_state(&mut text, node);
            text.push('\n');
        }
        let (current, voted) = (self.current_epoch, self.last_vote_epoch);
        text + &format!("vars currentEpoch {current} lastVoteEpoch {voted}\n")
    }

    /// A line of CLUSTER NODES, without its end, for a client that does or does not use TLS.
    pub fn describe(&self, node: &Node, is_tls: bool) -> String {
        let (address, port) = (&node.address, node.address.client_port(is_tls));
        let mut text = format!("{} {}:{port}@{}", node.id, address.host, address.bus_port);
        if !node.hostname.is_empty() {
            _ = write!(text, ",{}", node.hostname);
        }
        self.write_state(&mut text, node);
        text
    }

    fn write_state(&self, text: &mut String, node: &Node) {
        let (flags, contact, is_me) = (Flags::of(node, self.me), &node.contact, node.id == self.me);
        let names = FLAG_NAMES.iter().filter(|(flag, _)| flags.has(*flag)).map(|(_, name)| *name);
        let names = names.collect::<Vec<_>>().join(",");
        _ = write!(
            text,
            " {} {} {} {} {} {}",
            if names.is_empty() { "noflags" } else { &names },
            node.master().map_or("-".into(), |master| master.to_string()),
            contact.asked.unwrap_or_default().0,
            contact.answered.0,
            self.head_of(node).config_epoch,
            if is_me || contact.is_connected { "connected" } else { "disconnected" },
        );
        for (first, last) in node.slots.ranges() {
            _ = if first == last {
                write!(text, " {first}")
            } else {
                write!(text, " {first}-{last}")
            };
        }
        for (slot, transfer) in self.transfers.iter().filter(|_| is_me) {
            let arrow = if matches!(transfer, Transfer::To(_)) { "->-" } else { "-<-" };
            _ = write!(text, " [{}{arrow}{}]", slot.index(), transfer.peer());
        }
    }
}
