//! What heartbeats tell of third nodes.

use super::Member;
use crate::base::clock::Timestamp;
use crate::cluster::id::NodeId;
use crate::cluster::node::{Condition, Node, Role};
use crate::cluster::wire::{Flags, Header, Heartbeat, Rumour};

const MIN_RUMOURS: usize = 3;
/// How far ahead of this node's clock a peer's may be for its times to count.
const CLOCK_TOLERANCE_MILLIS: i64 = 500;

impl Member {
    /// About a tenth of the nodes at random, and every suspected one, since a majority's reports
    /// must come together while they are fresh.
    pub(super) fn choose_rumours(&mut self, listener: Option<NodeId>) -> Vec<Rumour> {
        let (nodes, me) = (&self.view.nodes, self.view.me);
        let mut chosen: Vec<&Node> = Vec::new();
        if self.health.has_suspects() {
            chosen.extend(nodes.iter().filter(|node| node.condition == Condition::Suspected));
        }
        let wanted = (nodes.len() / 10).max(MIN_RUMOURS);
        let enough = chosen.len() + wanted;
        for _ in 0..3 * wanted {
            let node = nodes.pick(&mut self.random);
            // A node that is out of reach and has no slots may be gone for good.
            let matters = node.contact.is_connected || !node.slots.is_empty();
            let is_news = Some(node.id) != listener && node.id != me;
            let is_sound = !node.is_in_handshake() && !node.has_lost_address;
            if matters && is_news && is_sound && !chosen.iter().any(|it| std::ptr::eq(*it, node)) {
                chosen.push(node);
            }
            if chosen.len() == enough {
                break;
            }
        }
        chosen.into_iter().map(|node| rumour_of(node, me)).collect()
    }

    pub(super) fn take_rumour(&mut self, teller: NodeId, rumour: Rumour) {
        let Rumour { id, flags, .. } = rumour;
        let Some(node) = self.view.nodes.get_mut(id) else { return self.take_newcomer(rumour) };
        if id == self.view.me || id == teller || node.is_in_handshake() {
            return;
        } else if flags.is_unreachable() {
            return self.take_report(teller, id);
        }
        node.history.reports.retain(|(reporter, _)| *reporter != teller);
        // An answer to another saves this node a ping, as long as nobody has doubts.
        let answered = Timestamp(i64::from(rumour.answered) * 1000);
        let is_undisputed = node.contact.asked.is_none() && node.history.reports.is_empty();
        if is_undisputed && answered.0 <= self.now.0 + CLOCK_TOLERANCE_MILLIS {
            node.contact.answered = node.contact.answered.max(answered);
        }
        if !node.is_up() && !flags.has(Flags::NO_ADDRESS) {
            self.relocate(id, rumour.address);
        }
    }

    /// What the sender says of itself besides its role and slots.
    pub(super) fn take_names(&mut self, header: &Header, heartbeat: &Heartbeat) {
        let node = &mut self.view.nodes[header.sender];
        node.contact.reads_extensions |= heartbeat.group.is_some();
        let declines_failover = header.flags.has(Flags::NO_FAILOVER);
        // A replica's group is its master's, whatever it has heard so far.
        let group = heartbeat.group.filter(|_| node.master().is_none()).unwrap_or(node.group);
        let told = (&heartbeat.hostname, &heartbeat.nickname, group, declines_failover);
        if told != (&node.hostname, &node.nickname, node.group, node.declines_failover) {
            (node.hostname, node.nickname) = (told.0.clone(), told.1.clone());
            (node.group, node.declines_failover) = (group, declines_failover);
            self.note_change();
        }
    }

    fn take_newcomer(&mut self, Rumour { id, address, flags, .. }: Rumour) {
        if flags.has(Flags::NO_ADDRESS) || address.host.is_empty() || self.bans.contains_key(&id) {
            return;
        }
        let role = match (flags.has(Flags::MASTER), flags.has(Flags::REPLICA)) {
            (true, _) => Role::Master,
            (_, true) => Role::Replica(None),
            _ => Role::Unknown,
        };
        if let Some(node) = self.add_node(id, role, address) {
            node.history.wants_replica = flags.has(Flags::WANTS_REPLICA);
        }
    }
}

fn rumour_of(node: &Node, me: NodeId) -> Rumour {
    let seconds = |time: Timestamp| (time.0 / 1000) as u32;
    Rumour {
        id: node.id,
        asked: node.contact.asked.map_or(0, seconds),
        answered: seconds(node.contact.answered),
        address: node.address.clone(),
        flags: Flags::of(node, me),
    }
}
