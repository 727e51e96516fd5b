//! Reads the `nodes.conf` of Redis, from version 3 on, and of Valkey.

use std::collections::BTreeMap;
use std::str::FromStr;

use crate::base::clock::Timestamp;
use crate::base::limits::MAX_CLUSTER_NODES;
use crate::base::slot::Slot;
use crate::base::slot_set::SlotSet;
use crate::cluster::id::{GroupId, NodeId};
use crate::cluster::node::{Address, BUS_PORT_OFFSET, Condition, Node, Role, is_plain_word};
use crate::cluster::topology::{Nodes, Topology, Transfer};

type Result<T = ()> = std::result::Result<T, String>;

struct Reader<'a> {
    random: &'a mut fastrand::Rng,
    now: Timestamp,
    is_tls: bool,
    me: Option<NodeId>,
    nodes: Nodes,
    assigned: SlotSet,
    transfers: BTreeMap<Slot, Transfer>,
    current_epoch: u64,
    last_vote_epoch: u64,
}

impl Topology {
    /// `is_tls` says of which kind a port is where the file does not. The error names the line.
    pub fn from_file(
        text: &str,
        is_tls: bool,
        random: &mut fastrand::Rng,
        now: Timestamp,
    ) -> Result<Self> {
        let mut reader = Reader {
            random,
            now,
            is_tls,
            me: None,
            nodes: Nodes::default(),
            assigned: SlotSet::default(),
            transfers: BTreeMap::new(),
            current_epoch: 0,
            last_vote_epoch: 0,
        };
        for (index, line) in text.lines().enumerate() {
            let read = match line.split_ascii_whitespace().collect::<Vec<_>>().as_slice() {
                [] => Ok(()),
                ["vars", pairs @ ..] => reader.variables(pairs),
                fields => reader.node(fields),
            };
            read.map_err(|cause| format!("line {}: {cause}", index + 1))?;
        }
        reader.finish()
    }
}

impl Reader<'_> {
    fn variables(&mut self, words: &[&str]) -> Result {
        for pair in words.chunks(2) {
            match *pair {
                ["currentEpoch", value] => self.current_epoch = number(value, "an epoch")?,
                ["lastVoteEpoch", value] => self.last_vote_epoch = number(value, "an epoch")?,
                [_, _] => {}
                _ => return Err("a variable has no value".into()),
            }
        }
        Ok(())
    }

    fn node(&mut self, fields: &[&str]) -> Result {
        let [name, place, flags, master, _, _, epoch, _, slots @ ..] = fields else {
            return Err("it has fewer than eight fields".into());
        };
        let mut node = Node::new(id(name)?, GroupId::random(self.random), Role::Unknown, self.now);
        if self.nodes.get(node.id).is_some() {
            return Err(format!("node {name} is listed twice"));
        } else if self.nodes.len() == MAX_CLUSTER_NODES {
            return Err(format!("there are more than {MAX_CLUSTER_NODES} nodes"));
        }
        self.place(&mut node, place)?;
        flags.split(',').try_for_each(|flag| self.flag(&mut node, flag))?;
        match *master {
            // A replica's line shows its master's epoch.
            "-" => node.config_epoch = number(epoch, "an epoch")?,
            master if master == *name => return Err("the node is its own master".into()),
            master => node.role = Role::Replica(Some(id(master)?)),
        }
        slots.iter().try_for_each(|word| self.slots(&mut node, word))?;
        if !node.slots.is_empty() && !node.is_master() {
            return Err("a node that is no master has slots".into());
        }
        self.nodes.add(node);
        Ok(())
    }

    /// `host:port[@bus port][,hostname[,name=value...]]`
    fn place(&self, node: &mut Node, text: &str) -> Result {
        let mut parts = text.split(',');
        let (host, ports) = parts.next().and_then(|first| first.rsplit_once(':')).unzip();
        let ports = ports.ok_or_else(|| format!("{text:?} is not an address"))?;
        let (port, bus_port) = ports.split_once('@').unwrap_or((ports, ""));
        let port: u16 = number(port, "a port")?;
        let bus_port = match bus_port {
            "" => port.saturating_add(BUS_PORT_OFFSET),
            given => number(given, "a port")?,
        };
        let host = host.unwrap_or_default();
        // It goes into gossip, and peers would close every link that carried it.
        if !is_plain_word(host.as_bytes()) {
            return Err(format!("{host:?} is not a host"));
        }
        let address = &mut node.address;
        *address = Address::from_bus_order(host.into(), [port, 0, bus_port], self.is_tls);
        node.hostname = parts.next().unwrap_or_default().into();
        for part in parts {
            match part.split_once('=').ok_or_else(|| format!("{part:?} has no value"))? {
                ("tls-port", tls) => {
                    (address.port, address.tls_port) = (port, number(tls, "a port")?)
                }
                ("tcp-port", tcp) => {
                    (address.port, address.tls_port) = (number(tcp, "a port")?, port)
                }
                ("nodename", name) => node.nickname = name.into(),
                ("shard-id", name) => node.group = GroupId(id(name)?),
                _ => {}
            }
        }
        Ok(())
    }

    fn flag(&mut self, node: &mut Node, flag: &str) -> Result {
        match flag {
            "myself" if self.me.is_some() => return Err("a second node is `myself`".into()),
            "myself" => self.me = Some(node.id),
            "master" => node.role = Role::Master,
            "slave" => node.role = Role::Replica(None),
            "fail?" => node.condition = Condition::Suspected,
            "fail" => node.condition = Condition::Failed { since: self.now },
            "noaddr" => node.has_lost_address = true,
            "nofailover" => node.declines_failover = true,
            "handshake" => node.role = Role::Handshake { must_meet: false },
            "noflags" => {}
            _ => return Err(format!("{flag:?} is not a node's flag")),
        }
        Ok(())
    }

    /// `slot`, `first-last`, `[slot->-target]` or `[slot-<-source]`
    fn slots(&mut self, node: &mut Node, word: &str) -> Result {
        if let Some(inner) = word.strip_prefix('[').and_then(|word| word.strip_suffix(']')) {
            let (index, transfer) = match (inner.split_once("->-"), inner.split_once("-<-")) {
                (Some((index, peer)), _) => (index, Transfer::To(id(peer)?)),
                (_, Some((index, peer))) => (index, Transfer::From(id(peer)?)),
                _ => return Err(format!("{word:?} is not a slot that is being moved")),
            };
            self.transfers.insert(slot(index)?, transfer);
            return Ok(());
        }
        let (first, last) = word.split_once('-').unwrap_or((word, word));
        for slot in (slot(first)?.index()..=slot(last)?.index()).filter_map(Slot::new) {
            if !self.assigned.insert(slot) {
                return Err(format!("slot {} is listed twice", slot.index()));
            }
            node.slots.insert(slot);
        }
        Ok(())
    }

    /// A mention of a node that has no line counts for nothing.
    fn finish(self) -> Result<Topology> {
        let Self { mut nodes, mut transfers, last_vote_epoch, .. } = self;
        let me = self.me.ok_or("no node is `myself`")?;
        if !nodes[me].is_master() && !nodes[me].is_replica() {
            return Err("`myself` is neither a master nor a replica".into());
        }
        nodes[me].condition = Condition::Up;
        let is_known = |nodes: &Nodes, id| nodes.get(id).is_some_and(|it| !it.is_in_handshake());
        transfers.retain(|_, transfer| is_known(&nodes, transfer.peer()));
        let pairs = nodes.iter().filter_map(|node| Some((node.id, node.master()?)));
        for (replica, master) in pairs.collect::<Vec<_>>() {
            match is_known(&nodes, master) {
                true => nodes[master].history.wants_replica = true,
                false => nodes[replica].role = Role::Replica(None),
            }
        }
        let epochs = nodes.iter().map(|node| node.config_epoch);
        let current_epoch = epochs.fold(self.current_epoch, u64::max);
        let mut topology = Topology { me, nodes, current_epoch, last_vote_epoch, transfers };
        topology.align_groups();
        Ok(topology)
    }
}

fn id(text: &str) -> Result<NodeId> {
    NodeId::parse(text.as_bytes()).ok_or_else(|| format!("{text:?} is not a node's id"))
}

fn slot(text: &str) -> Result<Slot> {
    text.parse().ok().and_then(Slot::new).ok_or_else(|| format!("{text:?} is not a slot"))
}

fn number<T: FromStr>(text: &str, what: &str) -> Result<T> {
    text.parse().map_err(|_| format!("{text:?} is not {what}"))
}
