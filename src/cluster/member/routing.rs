//! What the cores need of the topology.

use std::collections::BTreeMap;

use super::Member;
use crate::base::slot_set::SlotSet;
use crate::cluster::node::Node;
use crate::cluster::routes::{Endpoint, NodeIndex, Routes};
use crate::cluster::topology::Transfer;

impl Member {
    /// New routes if they may have changed, and the slots whose keys are to be deleted once those
    /// are in force.
    pub fn take_routes(&mut self) -> Option<(Routes, SlotSet)> {
        self.digest();
        let is_due = std::mem::take(&mut self.due.routes);
        is_due.then(|| {
            (self.routes(), std::mem::take(&mut self.due.lost).without(&self.view.myself().slots))
        })
    }

    fn routes(&self) -> Routes {
        let mut routes = Routes::default();
        let mut indexes = BTreeMap::from([(self.view.me, NodeIndex::MYSELF)]);
        let mut index_of = |routes: &mut Routes, node: &Node| {
            *indexes.entry(node.id).or_insert_with(|| routes.add_node(node.endpoint()))
        };
        for node in self.view.owners() {
            let owner = index_of(&mut routes, node);
            node.slots.iter().for_each(|slot| routes.assign(slot, owner));
        }
        for (&slot, transfer) in &self.view.transfers {
            if let Transfer::To(target) = *transfer {
                let target = index_of(&mut routes, &self.view.nodes[target]);
                routes.migrating.insert(slot, target);
            } else {
                routes.importing.insert(slot);
            }
        }
        let master = self.view.master_of(self.view.myself());
        routes.master = master.map(|master| index_of(&mut routes, master));
        routes.is_up = self.is_up();
        routes
    }
}

impl Node {
    pub fn endpoint(&self) -> Endpoint {
        let (ip, hostname) = (self.address.host.clone(), self.hostname.clone());
        Endpoint { ip, hostname, port: self.address.port, tls_port: self.address.tls_port }
    }
}
