//! What an operator can tell a node to do. An order that is refused changes nothing.

use super::Member;
use super::handshake::BAN_SECONDS;
use crate::base::limits::MAX_CLUSTER_NODES;
use crate::base::slot::Slot;
use crate::base::slot_set::SlotSet;
use crate::cluster::id::{GroupId, NodeId};
use crate::cluster::node::{Address, Node, Role};
use crate::cluster::topology::Transfer;

/// The texts are Redis's, which its tools match on.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    #[error("Unknown node {0}")]
    UnknownNode(String),
    #[error("I don't know about node {0}")]
    UnknownPartner(String),
    #[error("The cluster already has the most nodes that are allowed, {MAX_CLUSTER_NODES}")]
    TooManyNodes,
    #[error("I tried hard but I can't forget myself...")]
    ForgetMyself,
    #[error("Can't forget my master!")]
    ForgetMaster,
    #[error("Can't replicate myself")]
    ReplicateMyself,
    #[error("I can only replicate a master, not a replica.")]
    ReplicateReplica,
    #[error("To set a master the node must be empty and without assigned slots.")]
    NotEmpty,
    #[error("You should send CLUSTER FAILOVER to a replica")]
    NotReplica,
    #[error("I'm a replica but my master is unknown to me")]
    MasterUnknown,
    #[error("Master is down or failed, please use CLUSTER FAILOVER FORCE")]
    MasterDown,
    #[error("Slot {0} is already busy")]
    SlotBusy(usize),
    #[error("Slot {0} is already unassigned")]
    SlotUnassigned(usize),
    #[error("Slot {0} specified multiple times")]
    SlotRepeated(usize),
    #[error("Only a master can be assigned slots")]
    SlotsForReplica,
    #[error("Please use SETSLOT only with masters.")]
    NotMaster,
    #[error("I'm not the owner of hash slot {0}")]
    NotOwner(usize),
    #[error("I'm already the owner of hash slot {0}")]
    AlreadyOwner(usize),
    #[error("Target node is not a master")]
    TargetNotMaster,
    #[error(
        "Can't assign hashslot {0} to a different node while I still hold keys for this hash slot."
    )]
    SlotHasKeys(usize),
    #[error("The user can assign a config epoch only when the node does not know any other node.")]
    NotAlone,
    #[error("Node config epoch is already non-zero")]
    EpochSet,
    #[error("CLUSTER RESET can't be called with master nodes containing keys")]
    ResetWithKeys,
    #[error("DB must be empty to perform CLUSTER FLUSHSLOTS.")]
    FlushWithKeys,
}

/// The forms of CLUSTER SETSLOT, with a node's id as it was typed.
#[derive(Clone, Copy)]
pub enum SlotOrder<'a> {
    Migrating(&'a [u8]),
    Importing(&'a [u8]),
    Stable,
    Node(&'a [u8]),
}

type Result<T = ()> = std::result::Result<T, Refusal>;

impl Member {
    pub fn node_named(&self, name: &[u8]) -> Result<&Node> {
        let node = NodeId::parse(name).and_then(|id| self.view.nodes.get(id));
        node.ok_or_else(|| Refusal::UnknownNode(quote(name)))
    }

    pub fn meet(&mut self, address: Address) -> Result {
        let has_room = self.begin_handshake(address, true);
        self.dial_peers();
        if has_room { Ok(()) } else { Err(Refusal::TooManyNodes) }
    }

    pub fn forget(&mut self, name: &[u8]) -> Result {
        let is_banned = NodeId::parse(name).is_some_and(|id| self.bans.contains_key(&id));
        match self.node_named(name).map(|node| node.id) {
            // The ban may have come from a node that was told first.
            Err(_) if is_banned => {}
            Err(unknown) => return Err(unknown),
            Ok(id) if id == self.view.me => return Err(Refusal::ForgetMyself),
            Ok(id) if Some(id) == self.view.myself().master() => return Err(Refusal::ForgetMaster),
            Ok(id) => self.ban(id, BAN_SECONDS),
        }
        Ok(())
    }

    pub fn replicate(&mut self, name: &[u8], has_keys: bool) -> Result {
        let (master, myself) = (self.node_named(name)?, self.view.myself());
        if master.id == myself.id {
            return Err(Refusal::ReplicateMyself);
        } else if master.is_in_handshake() {
            return Err(Refusal::UnknownNode(quote(name)));
        } else if master.is_replica() {
            return Err(Refusal::ReplicateReplica);
        } else if myself.is_master() && (has_keys || !myself.slots.is_empty()) {
            return Err(Refusal::NotEmpty);
        }
        self.follow(master.id);
        self.due.relink = true;
        Ok(())
    }

    /// Says, once, that `replicate` has been ordered, which starts a halted link again.
    pub fn take_relink(&mut self) -> bool {
        std::mem::take(&mut self.due.relink)
    }

    pub fn add_slots(&mut self, slots: impl Iterator<Item = Slot>) -> Result {
        let assigned = self.view.assigned_slots();
        let slots = gather(slots, |slot| assigned.contains(slot), Refusal::SlotBusy)?;
        if !self.view.myself().is_master() {
            return Err(Refusal::SlotsForReplica);
        }
        self.end_imports(&slots);
        self.assign(&slots, Some(self.view.me));
        Ok(())
    }

    /// Only in this node's view, where they have no owner until one claims them.
    pub fn delete_slots(&mut self, slots: impl Iterator<Item = Slot>) -> Result {
        let assigned = self.view.assigned_slots();
        let slots = gather(slots, |slot| !assigned.contains(slot), Refusal::SlotUnassigned)?;
        self.end_imports(&slots);
        self.assign(&slots, None);
        Ok(())
    }

    pub fn flush_slots(&mut self, has_keys: bool) -> Result {
        if has_keys {
            return Err(Refusal::FlushWithKeys);
        }
        self.assign(&self.view.myself().slots.clone(), None);
        Ok(())
    }

    /// `has_keys` says whether this node has any in the slot.
    pub fn set_slot(&mut self, slot: Slot, order: SlotOrder, has_keys: bool) -> Result {
        let myself = self.view.myself();
        let (is_own, index) = (myself.slots.contains(slot), slot.index());
        let transfer = match order {
            _ if !myself.is_master() => return Err(Refusal::NotMaster),
            SlotOrder::Migrating(_) if !is_own => return Err(Refusal::NotOwner(index)),
            SlotOrder::Importing(_) if is_own => return Err(Refusal::AlreadyOwner(index)),
            SlotOrder::Migrating(name) => {
                Some(Transfer::To(self.master_named(name, Refusal::UnknownPartner)?))
            }
            SlotOrder::Importing(name) => {
                Some(Transfer::From(self.master_named(name, Refusal::UnknownPartner)?))
            }
            SlotOrder::Stable => None,
            SlotOrder::Node(name) => {
                let owner = self.master_named(name, Refusal::UnknownNode)?;
                return self.give_slot(slot, owner, has_keys);
            }
        };
        self.view.transfers.remove(&slot);
        self.view.transfers.extend(transfer.map(|transfer| (slot, transfer)));
        self.note_change();
        Ok(())
    }

    pub fn set_config_epoch(&mut self, epoch: u64) -> Result {
        if self.view.nodes.len() > 1 {
            return Err(Refusal::NotAlone);
        } else if self.view.myself().config_epoch != 0 {
            return Err(Refusal::EpochSet);
        }
        self.view.myself_mut().config_epoch = epoch;
        (self.view.current_epoch, self.due.save) = (self.view.current_epoch.max(epoch), true);
        Ok(())
    }

    /// Leaves a master that knows nobody. A replica's keys are for the caller to delete.
    pub fn reset(&mut self, is_hard: bool, has_keys: bool) -> Result {
        let was_replica = self.view.myself().is_replica();
        if has_keys && !was_replica {
            return Err(Refusal::ResetWithKeys);
        }
        self.set_role(self.view.me, Role::Master);
        let others = self.view.nodes.iter().map(|node| node.id).filter(|&id| id != self.view.me);
        others.collect::<Vec<_>>().into_iter().for_each(|id| self.remove_node(id));
        self.flush_slots(false)?;
        self.view.transfers.clear();
        self.bans.clear();
        (self.election, self.handover) = (None, None);
        self.view.myself_mut().history = Default::default();
        if is_hard || was_replica {
            self.view.myself_mut().group = GroupId::random(&mut self.random);
        }
        if is_hard && let Some(myself) = self.view.nodes.remove(self.view.me) {
            let id = NodeId::random(&mut self.random);
            tracing::info!("After a hard reset, this node is {id}");
            self.view.nodes.add(Node { id, config_epoch: 0, ..myself });
            (self.view.me, self.view.current_epoch, self.view.last_vote_epoch) = (id, 0, 0);
        }
        Ok(())
    }

    /// Accounts for the slots in which a master has found keys at start. It takes those that have
    /// no owner, and shows the others as imports, which `redis-cli --cluster fix` resolves.
    pub fn account_for_keys(&mut self, filled: &SlotSet) {
        let myself = self.view.myself();
        let mut unowned = SlotSet::default();
        let strays = if myself.is_master() { filled.without(&myself.slots) } else { return };
        for slot in strays.iter() {
            match (self.view.transfers.get(&slot), self.view.owner_of(slot)) {
                (Some(Transfer::From(_)), _) => {}
                (_, Some(owner)) => _ = self.view.transfers.insert(slot, Transfer::From(owner.id)),
                (_, None) => _ = unowned.insert(slot),
            }
        }
        if !strays.is_empty() {
            tracing::warn!("There are keys in slots that are not this node's: {strays:?}");
            self.assign(&unowned, Some(self.view.me));
        }
    }

    pub fn request_save(&mut self) {
        self.due.save = true;
    }

    fn master_named(&self, name: &[u8], unknown: fn(String) -> Refusal) -> Result<NodeId> {
        let node = self.node_named(name).map_err(|_| unknown(quote(name)))?;
        if node.is_master() { Ok(node.id) } else { Err(Refusal::TargetNotMaster) }
    }

    fn give_slot(&mut self, slot: Slot, owner: NodeId, has_keys: bool) -> Result {
        let me = self.view.me;
        let is_own = self.view.myself().slots.contains(slot);
        let is_leaving = is_own && owner != me;
        if is_leaving && has_keys {
            return Err(Refusal::SlotHasKeys(slot.index()));
        }
        self.assign(&SlotSet::from_iter([slot]), Some(owner));
        match self.view.transfers.get(&slot) {
            // The keys of a slot that has been taken may not all have been deleted yet.
            Some(Transfer::To(_)) if !has_keys || !is_own => _ = self.view.transfers.remove(&slot),
            Some(Transfer::From(_)) if owner == me => {
                self.view.transfers.remove(&slot);
                self.bump_epoch();
            }
            _ => {}
        }
        if is_leaving
            && self.view.myself().slots.is_empty()
            && self.options.allows_replica_migration
        {
            self.follow(owner);
        }
        Ok(())
    }

    fn end_imports(&mut self, slots: &SlotSet) {
        let transfers = &mut self.view.transfers;
        transfers.retain(|slot, it| !(matches!(it, Transfer::From(_)) && slots.contains(*slot)));
    }
}

fn gather(
    slots: impl Iterator<Item = Slot>,
    is_unfit: impl Fn(Slot) -> bool,
    refusal: fn(usize) -> Refusal,
) -> Result<SlotSet> {
    let mut set = SlotSet::default();
    for slot in slots {
        if is_unfit(slot) {
            return Err(refusal(slot.index()));
        } else if !set.insert(slot) {
            return Err(Refusal::SlotRepeated(slot.index()));
        }
    }
    Ok(set)
}

fn quote(name: &[u8]) -> String {
    String::from_utf8_lossy(&name[..name.len().min(128)]).into_owned()
}
