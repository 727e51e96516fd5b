//! Who follows whom.

use super::Member;
use crate::cluster::id::NodeId;
use crate::cluster::node::{Address, Role};
use crate::cluster::wire::{Claim, Flags, Header};

impl Member {
    /// Where this node is to replicate from. `None` for a master, and the address is empty for a
    /// replica that does not know.
    pub fn upstream(&self) -> Option<Address> {
        let myself = self.view.myself();
        let master = self.view.master_of(myself);
        myself.is_replica().then(|| master.map(|node| node.address.clone()).unwrap_or_default())
    }

    /// A peer has two links, so what it said before its promotion can arrive after the news of it.
    pub(super) fn is_overtaken(&self, header: &Header) -> bool {
        let node = &self.view.nodes[header.sender];
        header.master.is_some()
            && node.is_master()
            && header.config_epoch < node.config_epoch
            && header.current_epoch <= node.config_epoch
            && self.millis_since(node.history.epoch_rose) <= 2 * self.options.node_timeout
            && !header.slots.shared_with(&node.slots).is_empty()
    }

    pub(super) fn take_role(&mut self, header: &Header) {
        let id = header.sender;
        if header.master.is_none() && !header.flags.has(Flags::REPLICA) {
            return self.set_role(id, Role::Master);
        }
        let master = header.master.filter(|&master| master != id);
        let master = master.filter(|&master| master == self.view.me || self.is_peer(master));
        // A master that now follows its own replica tells of that one's victory, and its slots
        // need not be without an owner until the winner's own word comes.
        if let Some(owner) = master.filter(|&owner| self.view.nodes[owner].master() == Some(id))
            && header.config_epoch > self.view.nodes[id].config_epoch
        {
            let (epoch, slots) = (header.config_epoch, header.slots.clone());
            self.take_update(&Claim { owner, epoch, slots });
        }
        self.set_role(id, Role::Replica(master));
    }

    pub(super) fn set_role(&mut self, id: NodeId, role: Role) {
        let node = &mut self.view.nodes[id];
        if node.role == role {
            return;
        }
        let earlier_master = node.master();
        node.history.wants_replica = role == Role::Master && earlier_master.is_some();
        node.role = role;
        if node.is_replica() {
            self.disowned = self.disowned.without(&std::mem::take(&mut node.slots));
        }
        if let Role::Replica(Some(master)) = role {
            self.view.nodes[master].history.wants_replica = true;
        }
        self.release_master(earlier_master);
        self.due.announcement |= id == self.view.me;
        self.note_change();
    }

    /// A master whose last replica has left by choice is not given a spare one.
    pub(super) fn release_master(&mut self, master: Option<NodeId>) {
        if let Some(master) = master.filter(|&id| self.view.replicas_of(id).next().is_none())
            && let Some(node) = self.view.nodes.get_mut(master)
        {
            node.history.wants_replica = false;
        }
    }

    pub(super) fn follow(&mut self, master: NodeId) {
        if self.view.myself().master() == Some(master) {
            return;
        }
        tracing::info!("This node is now a replica of {}", self.view.nodes[master].label());
        self.observe(self.now, Default::default());
        self.set_role(self.view.me, Role::Replica(Some(master)));
        self.view.transfers.clear();
        (self.election, self.handover) = (None, None);
        // The new master's stream or snapshot decides which keys stay.
        self.due.lost = Default::default();
    }

    /// Takes over the master's slots under an epoch that is already this node's.
    pub(super) fn replace_master(&mut self) {
        let Some(master) = self.view.master_of(self.view.myself()) else { return };
        tracing::info!("This node replaces {} as master", master.label());
        let (me, slots) = (self.view.me, master.slots.clone());
        self.set_role(me, Role::Master);
        self.assign(&slots, Some(me));
        (self.election, self.handover) = (None, None);
        self.skip_rejoin_delay();
    }

    /// A replica whose master has become a replica follows that one's master.
    pub(super) fn leave_chain(&mut self) {
        let Some(master) = self.view.master_of(self.view.myself()) else { return };
        let top = self.view.master_of(master).filter(|top| top.is_master());
        if let Some(top) = top {
            self.follow(top.id);
        }
    }
}
