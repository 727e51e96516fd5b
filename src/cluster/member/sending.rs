//! Composing messages, and queueing them within each link's limit.

use bytes::Bytes;

use super::{Action, LinkId, Member};
use crate::base::limits::MAX_BUS_CONTROL_BYTES;
use crate::base::throttle::warn_sparingly;
use crate::cluster::node::Node;
use crate::cluster::wire::{Body, Flags, Header, Heartbeat, Kind, Message, Publication};

impl Member {
    /// Passes a client's message to every node or, from a shard channel, to those of this group.
    pub fn publish(&mut self, publication: Publication) {
        let (head, is_sharded) = (self.view.head_of(self.view.myself()).id, publication.is_sharded);
        let group = self.view.myself().group;
        self.broadcast(Body::Publish(publication), |node| {
            !is_sharded || node.id == head || node.master() == Some(head) || node.group == group
        });
    }

    pub(super) fn broadcast(&mut self, body: Body, is_chosen: impl Fn(&Node) -> bool) {
        let links = self.links_to(is_chosen);
        if !links.is_empty() {
            let (number, bytes) = (body.number(), self.encode(body));
            links.into_iter().for_each(|link| self.queue(link, number, bytes.clone()));
        }
    }

    /// Sends the chosen peers a heartbeat that asks for no answer.
    pub(super) fn tell_peers(&mut self, is_chosen: impl Fn(&Node) -> bool) {
        self.links_to(is_chosen).into_iter().for_each(|link| self.beat(link, Kind::Pong));
    }

    pub(super) fn send(&mut self, link: LinkId, body: Body) {
        self.queue(link, body.number(), self.encode(body));
    }

    /// A link's first heartbeat has every extension, which shows the peer that it may send them.
    pub(super) fn greet(&mut self, link: LinkId, kind: Kind) {
        self.send_heartbeat(link, kind, true);
    }

    pub(super) fn beat(&mut self, link: LinkId, kind: Kind) {
        let peer = self.links.get(link).and_then(|link| self.view.nodes.get(link.node?));
        self.send_heartbeat(link, kind, peer.is_none_or(|peer| peer.contact.reads_extensions));
    }

    fn send_heartbeat(&mut self, link: LinkId, kind: Kind, is_extended: bool) {
        let Some(state) = self.links.get(link) else { return };
        let peer = state.node;
        if let Some(peer) = peer.filter(|_| state.is_outbound && kind != Kind::Pong) {
            self.view.nodes[peer].contact.asked.get_or_insert(self.now);
        }
        let (rumours, myself) = (self.choose_rumours(peer), self.view.myself());
        let mut heartbeat =
            Heartbeat { rumours, hostname: myself.hostname.clone(), ..Heartbeat::default() };
        if is_extended {
            (heartbeat.nickname, heartbeat.group) = (myself.nickname.clone(), Some(myself.group));
            let left = self.bans.iter().map(|(id, end)| (*id, -self.millis_since(*end) / 1000));
            heartbeat.bans = left.map(|(id, seconds)| (id, seconds.max(0) as u64)).collect();
        }
        self.send(link, Body::Heartbeat(kind, heartbeat));
    }

    fn links_to(&self, is_chosen: impl Fn(&Node) -> bool) -> Vec<LinkId> {
        let chosen = self.view.peers().filter(|node| node.contact.is_connected && is_chosen(node));
        chosen.filter_map(|node| node.contact.outbound).collect()
    }

    fn encode(&self, body: Body) -> Bytes {
        let (myself, final_offset) = (self.view.myself(), self.final_offset());
        let head = self.view.head_of(myself);
        let header = Header {
            sender: myself.id,
            current_epoch: self.view.current_epoch,
            config_epoch: head.config_epoch,
            slots: head.slots.clone(),
            offset: myself.offset,
            master: myself.master(),
            address: self.options.address.clone(),
            flags: Flags::of(myself, myself.id),
            is_cluster_down: !self.is_up(),
            is_paused: final_offset.is_some(),
            is_forced: matches!(body, Body::VoteRequest) && self.is_told_to_stand(),
        };
        let offset = final_offset.map_or(header.offset, |last| last.max(header.offset));
        Message { header: Header { offset, ..header }, body }.encode(self.options.is_tls)
    }

    /// One message may take a link past its limit, so that none is too large to be sent.
    fn queue(&mut self, link: LinkId, number: u16, bytes: Bytes) {
        let Some(state) = self.links.get_mut(link) else { return };
        // A stranger gets only answers, and may never read them.
        let limit = state.node.map_or(MAX_BUS_CONTROL_BYTES, |_| self.options.max_backlog_bytes);
        if state.backlog > limit {
            warn_sparingly!(
                "Closing a cluster link on which more than {limit} bytes wait to be sent"
            );
            self.traffic.overflows += 1;
            return self.close(link);
        }
        state.backlog += bytes.len();
        self.traffic.sent[usize::from(number)] += 1;
        self.actions.push(Action::Send(link, bytes));
    }
}
